# The segmenter's feature in a byte for each number, with a scale for each channel.
_target_: pipeline.sending.floats.Floats
precision: int8
