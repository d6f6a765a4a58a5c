# The union of the masks. See docs/tasks.md.
_target_: pipeline.tasks.segmentation.Segmentation
receiver: hold   # or flow
truth: model
send: [feature]  # any of conf/send/
