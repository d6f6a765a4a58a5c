# SAM 2.1 on single frames, split between source and receiver. See docs/models.md.
_target_: pipeline.models.sam.sam2.Sam2Segmenter
model: tiny             # tiny, small, base_plus or large
weights: null           # a hub id, folder or file; null downloads the model's
prompts: grid           # grid finds everything; boxes finds what the detector did
zoom: null              # the most that a frame is enlarged; null fills SAM's 1024 pixels
points_per_side: 32     # this and the next four shape the grid's masks
pred_iou_thresh: 0.8  # the least IoU that SAM must predict for a mask
stability_score_thresh: 0.95  # the least IoU between the mask at two cut-offs
stability_score_offset: 1.0  # how far those lie from the usual one
box_nms_thresh: 0.7  # a mask goes when its box overlaps a better one by more
precision: fp32         # fp32, bf16 or fp16; auto is bf16 where that is faster
points_per_batch: null  # prompts at a time; null suits the device
