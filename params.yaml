# Written by `aoi run` from conf/. `aoi repro` runs what stands here.
labels:
  path:
  classes:
  first_frame:
  every:
  blank: auto
  min_score:
  rescale: false
  columns:
  match: auto
  shift: 0
  sheet:
  decimal:
  rotation: auto
  masks:
  mask_values: auto
regions:
  keep:
  ignore:
  videos: {}
sampling:
  share: 1.0
  tolerance:
  seed: 0
videos:
  source: generated
  count: 3
  frames: 6000
  width: 320
  height: 180
  seed: 0
  start: 0
  limit:
  step: 1
  allow_truncated: false
segmenter:
  _target_: pipeline.models.motion.MotionSegmenter
  history: 300
  threshold: 28
  min_area: 0.0005
  max_side: 320
detector:
  _target_: pipeline.models.motion.MotionDetector
  history: 300
  threshold: 28
  min_area: 0.0005
  max_side: 320
adapt:
  teacher:
    _target_: pipeline.models.motion.MotionDetector
    history: 900
    threshold: 28
    min_area: 5e-05
    max_side: 1280
  footage:
  frames: 1800
  model: yolov8n
  steps: 2000
  learning_rate: 0.002
  augmentation: strong
  rounds: 2
  precision: auto
  seed: 0
task:
  segmentation:
    _target_: pipeline.tasks.segmentation.Segmentation
    receiver: hold
    truth: model
    send:
    - feature
  traffic:
    _target_: pipeline.tasks.traffic.TrafficPrediction
    receiver: lstm
    truth: model
    send:
    - output
  detection:
    _target_: pipeline.tasks.detection.Detection
    receiver: hold
    history: 6
    loss: iou
    truth: model
    send:
    - output
send:
  jpeg_90:
    _target_: pipeline.sending.jpeg.Jpeg
    quality: 90
  jpeg_50:
    _target_: pipeline.sending.jpeg.Jpeg
    quality: 50
  jpeg_20:
    _target_: pipeline.sending.jpeg.Jpeg
    quality: 20
  h264_28:
    _target_: pipeline.sending.video.VideoStream
    codec: h264
    qp: 28
    keyframe_seconds: 10
  h264_36:
    _target_: pipeline.sending.video.VideoStream
    codec: h264
    qp: 36
    keyframe_seconds: 10
  h264_42:
    _target_: pipeline.sending.video.VideoStream
    codec: h264
    qp: 42
    keyframe_seconds: 10
  feature:
    _target_: pipeline.sending.floats.Floats
    precision: fp32
  feature_int8:
    _target_: pipeline.sending.floats.Floats
    precision: int8
  feature_small:
    _target_: pipeline.sending.components.Components
    components: 16
    step: 1.4
    margin: 0
    grid_components: 64
    grid_step: 1
  output:
    _target_: pipeline.sending.output.Output
  output_small:
    _target_: pipeline.sending.outlines.SmallOutput
    tolerance: 1.0
    step: 1.0
traffic:
  window: 3
  hidden: 16
  learning_rate: 0.01
  batch_size: 32
  epochs: 5
  min_steps: 2000
  anneal: true
  validation_share: 0.2
  train_share: 0.8
  seeds: 3
  split: time
  standardise: true
executor:
  workers:
  kind: local
paper_figures: true
synthetic_ages: 20
synthetic:
  fig3a:
    vary: tasks
    values:
    - 3
    - 6
    - 9
    - 12
    - 15
    sources: 20
    channels: 10
    compute: 2
    curves:
    - logarithmic
    - exponential
    - linear
    priority: first_half
  fig3b:
    vary: channels
    values:
    - 2
    - 4
    - 6
    - 8
    - 10
    - 12
    - 14
    - 16
    - 18
    - 20
    sources: 20
    tasks: 9
    compute: 2
    curves:
    - logarithmic
    - exponential
    - linear
    priority: first_half
  fig3c:
    vary: sources
    values:
    - 2
    - 4
    - 6
    - 8
    - 10
    - 12
    - 14
    - 16
    - 18
    - 20
    tasks: 9
    channels: 10
    compute: 2
    curves:
    - logarithmic
    - exponential
    - linear
    priority: first_half
  scaling:
    vary: scale
    values:
    - 1
    - 2
    - 4
    - 8
    - 16
    - 32
    sources: 3
    tasks: 3
    channels: 2
    compute: 1
    curves:
    - logarithmic
    - exponential
    - linear
    priority: first_half
measured:
  fig4b:
    vary: channels
    values:
    - 2
    - 4
    - 6
    - 8
    - 10
    - 12
    - 14
    - 16
    - 18
    - 20
    sources: 20
    tasks: 2
    compute: 2
    curves:
    - segmentation
    - traffic
    priority:
    - - 1
      - 2
    - - 5
      - 1
  fig4c:
    vary: sources
    values:
    - 2
    - 4
    - 6
    - 8
    - 10
    - 12
    - 14
    - 16
    - 18
    - 20
    tasks: 2
    channels: 10
    compute: 2
    curves:
    - segmentation
    - traffic
    priority: first_half
version: 1
seed: 0
max_age: 100
frames_per_slot: 2
slot_seconds:
resamples: 1000
tasks:
- segmentation
- traffic
receiver: {}
published:
  path:
  url:
feature:
  precision: fp32
  channel_bytes:
scheduler:
  objective: discounted
  discount: 0.9
  horizon: 100
  policies:
  - mgf
  - mgf-static
  - maf
  - random
  - mief
  fill_idle: true
  work_limit: 5000
  delivery: 1.0
  runs: 100
  priority_weight: 1.0
  other_weight: 0.01
  videos:
  - all
replay:
  sweep: fig4c
  value: 20
  baseline: maf
device: auto
cache: .cache
shard_frames: 250
mirrors:
  segmenter:
    url:
    sha256:
  detector:
    url:
    sha256:
watch:
  videos: pipeline/sources/ngsim.py
  own:
    stage: []
    digests: pipeline/stages/watch.py
  labels: pipeline/labels/reading.py
  boxes: pipeline/labels/finding.py
  masks: pipeline/labels/records.py
  segmenter:
    weights: pipeline/sources/weights.py
    code: pipeline/models/spec.py
    needed: true
  detector:
    weights: pipeline/sources/weights.py
    code: pipeline/models/spec.py
    needed: true
  adapt:
    footage: pipeline/sources/local.py
    weights: pipeline/sources/weights.py
    code: pipeline/models/spec.py
  tasks:
    segmentation:
      code: pipeline/tasks/base.py
      reads: masks
    traffic:
      code: pipeline/tasks/base.py
      reads: boxes
  sample: 0
  ways:
    masks: []
    boxes: []
  slot:
profile: demo
