# The union of the masks, held until the next update. See docs/tasks.md.
_target_: pipeline.tasks.segmentation.Segmentation
truth: model
send: [feature]  # any of conf/send/
