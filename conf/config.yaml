# docs/configuration.md explains each setting.
defaults:
  - aoi_sections  # labels, regions and sampling, whose classes in pipeline/settings state theirs
  - videos: generated
  - segmenter: motion
  - detector: motion
  - teacher@adapt.teacher: motion
  - task@task.segmentation: segmentation
  - task@task.traffic: traffic
  - task@task.detection: detection
  - send@send.jpeg_90: jpeg_90
  - send@send.jpeg_50: jpeg_50
  - send@send.jpeg_20: jpeg_20
  - send@send.h264_28: h264_28
  - send@send.h264_36: h264_36
  - send@send.h264_42: h264_42
  - send@send.feature: feature
  - send@send.feature_int8: feature_int8
  - send@send.feature_small: feature_small
  - send@send.output: output
  - send@send.output_small: output_small
  - traffic: converged
  - executor: local
  - sweeps
  - _self_
  - profile: demo
  - optional tuning@detector: ${profile}/${detector}

version: 1
seed: 0
max_age: 100
frames_per_slot: 2
slot_seconds: null
resamples: 1000
tasks: [segmentation, traffic]
receiver: {}  # your own, from conf/receiver/

videos:
  start: 0
  limit: null
  step: 1
  allow_truncated: false

# Read only with detector=adapted. `adapt.teacher=NAME` picks another teacher.
adapt:
  footage: null
  frames: 1800
  model: yolov8n
  steps: 2000
  learning_rate: 0.002
  augmentation: strong
  rounds: 2
  precision: auto
  seed: ${seed}

published:
  path: null
  url: null

feature:
  precision: fp32
  channel_bytes: null

scheduler:
  objective: discounted
  discount: 0.9
  horizon: 100
  policies: [mgf, mgf-static, maf, random, mief]
  fill_idle: true
  work_limit: 5000
  delivery: 1.0
  runs: 100
  priority_weight: 1.0
  other_weight: 0.01
  videos: [all]

replay:
  sweep: fig4c
  value: 20
  baseline: maf

device: auto
cache: .cache
shard_frames: 250

mirrors:
  segmenter: {url: null, sha256: null}
  detector: {url: null, sha256: null}

# Derived: the files of your own that DVC has to watch, and the models that the tasks need.
watch:
  videos: ${aoi.watch:videos}
  own: ${aoi.watch:own}
  labels: ${aoi.watch:labels}
  boxes: ${aoi.watch:boxes}
  masks: ${aoi.watch:masks}
  segmenter:
    weights: ${aoi.watch:segmenter,weights}
    code: ${aoi.watch:segmenter,code}
    needed: ${aoi.watch:segmenter,needed}
  detector:
    weights: ${aoi.watch:detector,weights}
    code: ${aoi.watch:detector,code}
    needed: ${aoi.watch:detector,needed}
  adapt:
    footage: ${aoi.watch:adapt,footage}
    weights: ${aoi.watch:adapt,weights}
    code: ${aoi.watch:adapt,code}
  tasks: ${aoi.watch:tasks}
  sample: ${aoi.watch:sample}
  ways: ${aoi.watch:ways}
  slot: ${slot_seconds}
