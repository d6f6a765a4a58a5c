# Where the boxes are. See docs/tasks.md.
_target_: pipeline.tasks.detection.Detection
receiver: hold  # or forecast, or flow
history: 6      # frames in a forecast's update, the newest included
loss: iou       # or f1
truth: model    # or labels
send: [output]  # any of conf/send/
