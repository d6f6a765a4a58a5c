# Masks as outlines and boxes in few bits, with each object's speed if the receiver uses it.
_target_: pipeline.sending.outlines.SmallOutput
tolerance: 1.0  # pixels that an outline may stray; 0 is exact
step: 1.0       # pixels that the sides of a box are rounded to
