# What the model found: its mask as a PNG, its boxes, or a task's own signal.
_target_: pipeline.sending.output.Output
