"""Segment Anything, split between the source and the receiver."""
