"""Where shards are computed: in local workers, or as Slurm jobs."""
