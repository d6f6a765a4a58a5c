# Boxes from tables, COCO or YOLO files, such as a tracker's output. See docs/labels.md.
_target_: pipeline.labels.Labels
path: null  # null takes labels.path, read with the other labels.* settings
classes: null
first_frame: null
every: null
blank: auto
min_score: null
rescale: false
columns: null
match: auto
shift: 0
sheet: null
decimal: null
rotation: auto
