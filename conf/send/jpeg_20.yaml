# The frame as a JPEG. See docs/sending.md.
_target_: pipeline.sending.jpeg.Jpeg
quality: 20  # up to 100
