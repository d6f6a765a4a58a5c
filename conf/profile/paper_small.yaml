# @package _global_
# The paper's models on two minutes of one US-101 camera, in under an hour on a CPU. SAM sees a
# sample, so YOLOv8 takes the plain frame (conf/tuning/paper_small). Table I needs more counts.
defaults:
  - paper
  - override /traffic: converged
  - _self_

profile: paper_small
max_age: 20
videos:
  names: [sb-camera8-0805am-0820am]
  limit: 1200
  step: 2
sampling:
  share: 0.08
shard_frames: 50
