# YOLOv8, on the paper's two views of each frame or on the frame itself. See docs/models.md.
_target_: pipeline.models.yolo.YoloDetector
model: yolov8x          # yolov8s or yolov8x
weights: null           # any YOLOv8 detection checkpoint; null downloads the model's
classes: [car, bus, truck]
views: paper            # paper needs the segmenter's masks; plain does not
confidence: 0.25        # null takes the checkpoint's
nms_iou: 0.5            # a box goes when it overlaps a better one by more
max_inside: 0.5         # a box goes when more of it than this lies inside a better one
input_size: 640         # long side of what the network sees; null takes the checkpoint's
view_size: [1280, 720]  # width, height; this and the next three shape the paper's views
attention_gain: 4.0     # how much the first view brightens the masks
edge_weight: 0.2        # the share of edges in the second view
blur: 9                 # the side of its Gaussian blur, in pixels
precision: fp32         # fp32, bf16 or fp16
batch_size: null        # frames; null suits the device
