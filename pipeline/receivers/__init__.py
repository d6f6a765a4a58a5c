"""Receivers: what is believed of the masks or boxes, some frames after an update."""
