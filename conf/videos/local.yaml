source: local
path: ???
# Frames a second of numbered images, and of raw streams that state none.
fps: null
# Whether that rate also overrules the one that a video file states.
force_fps: false
# Whether the files in each folder are consecutive parts of one recording.
join: false
