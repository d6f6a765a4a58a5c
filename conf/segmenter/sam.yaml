# Segment Anything, split between source and receiver. See docs/models.md.
_target_: pipeline.models.sam.SamSegmenter
model: vit_l            # vit_b, vit_l or vit_h
weights: null           # a hub id, folder or file; null downloads the model's
custom_encoder: false   # true accepts a checkpoint whose encoder is none of the three
prompts: grid           # grid finds everything; boxes finds what the detector did
zoom: null              # the most that a frame is enlarged; null fills SAM's 1024 pixels
points_per_side: 32     # this and the next four shape the grid's masks
pred_iou_thresh: 0.88  # the least IoU that SAM must predict for a mask
stability_score_thresh: 0.95  # the least IoU between the mask at two cut-offs
stability_score_offset: 1.0  # how far those lie from the usual one
box_nms_thresh: 0.7  # a mask goes when its box overlaps a better one by more
precision: fp32         # fp32, bf16 or fp16; auto is bf16 where that is faster
points_per_batch: null  # null suits the device
