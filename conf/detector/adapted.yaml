# A YOLOv8 that the adapt stage trains on your own cameras, with no labels. See docs/detectors.md.
_target_: pipeline.models.yolo.AdaptedDetector
weights: null     # a YOLOv8 checkpoint to start from; null starts from nothing
confidence: null  # null takes the one that agreed best with the teacher
nms_iou: 0.5      # a box goes when it overlaps a better one by more
max_inside: 0.5   # a box goes when more of it than this lies inside a better one
input_size: null  # long side of what the network sees; null suits the vehicles' size
precision: fp32   # fp32, bf16 or fp16; training follows adapt.precision
batch_size: null  # frames; null suits the device
