# The segmenter's feature, as in the paper. See docs/sending.md.
_target_: pipeline.sending.floats.Floats
precision: ${feature.precision}
