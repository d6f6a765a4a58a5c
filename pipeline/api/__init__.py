"""What `pipeline` exports. The commands call it too."""
