# People's masks, from labels.masks, in place of a model's. See docs/masks.md.
_target_: pipeline.labels.masks
