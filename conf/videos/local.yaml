source: local
path: ???
# Frames a second of numbered images, and of raw streams that state none.
fps: null
# Whether the files in each folder are consecutive parts of one recording.
join: false
