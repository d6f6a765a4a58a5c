"""Where torch models run, and how they fit there."""
