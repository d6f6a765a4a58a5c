# The segmenter's feature in a few principal components. See docs/sending.md.
_target_: pipeline.sending.components.Components
components: 16       # with boxes as prompts
step: 1.4            # of the coefficients, in standard deviations
margin: 0            # cells around each box that are sent too
grid_components: 64  # without boxes, when every cell is sent
grid_step: 1         # likewise
