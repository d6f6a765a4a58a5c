# pipeline/settings/executors.py has the options. See docs/cluster.md.
defaults: [/aoi_slurm@_here_, _self_]
kind: slurm
