# A Hugging Face detection model on the plain frame. Needs the `detr` extra. See docs/models.md.
_target_: pipeline.models.detr.DetrDetector
model: facebook/detr-resnet-50  # a hub id or a folder
weights: null                   # a hub id or folder, in place of the model
classes: [car, bus, truck]
confidence: 0.7
max_inside: 0.5                 # a box goes when more of it than this lies inside a better one
short_side: 320                 # null takes the processor's size, as does a model with a fixed one
batch_size: 4
