# @package _global_
# Masks of the vehicles alone: SAM 2.1, prompted by the detector's boxes.
# Each detector's settings are in conf/tuning/vehicles.
defaults:
  - override /segmenter: sam2

profile: vehicles
segmenter:
  prompts: boxes
  zoom: 1.6
  precision: auto
