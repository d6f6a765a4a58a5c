# The frames as a video stream. See docs/sending.md.
_target_: pipeline.sending.video.VideoStream
codec: h264           # or h265 or av1
qp: 28                # the quantiser: higher is smaller and worse
keyframe_seconds: 10
