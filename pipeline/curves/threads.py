"""The second release's dvc.yaml needs this path on disk. Its names are listed in moved.txt."""
