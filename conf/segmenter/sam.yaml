# Segment Anything, split between source and receiver. See docs/models.md.
_target_: pipeline.models.sam.SamSegmenter
model: vit_l            # vit_b, vit_l or vit_h
weights: null           # a hub id, folder or file; null downloads the model's
custom_encoder: false   # true accepts a checkpoint whose encoder is none of the three
points_per_side: 32
pred_iou_thresh: 0.88
stability_score_thresh: 0.95
stability_score_offset: 1.0
box_nms_thresh: 0.7
precision: fp32         # fp32, bf16 or fp16
points_per_batch: null  # null suits the device
