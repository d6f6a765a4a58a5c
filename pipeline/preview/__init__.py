"""What a run would download, compute and store, found without running it."""
