# The frame as a JPEG. See docs/sending.md.
_target_: pipeline.sending.jpeg.Jpeg
quality: 50  # up to 100
