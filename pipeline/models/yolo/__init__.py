"""YOLOv8, through Ultralytics' networks and checkpoints."""
