"""The source sends the segmenter's feature, and the receiver holds the masks that it decodes."""

from collections.abc import Sequence

import numpy as np

from pipeline.progress import progress
from pipeline.tasks.base import InferenceTask, Measurement, Setup
from pipeline.tasks.clip import Clip


class Segmentation(InferenceTask):
    needs = "masks"
    description = "segmentation"
    unit = "100 (1 − IoU)"
    ceiling = 100.0

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        from pipeline.curves.iou import Known, fresh_loss, iou_losses

        losses, fresh, pairs, sizes = {}, [], [], []
        with progress(self.description, sum(clip.frames for clip in clips), "frame") as bar:
            for clip in clips:
                assert clip.masks
                truth, received = setup.true_masks(clip), clip.masks.received
                known = Known(received.measured, truth.measured, truth.unknown)
                losses[clip.name] = iou_losses(truth, received, setup.max_age, setup.stride, known)
                if paired := np.count_nonzero(known.received & known.truth):
                    fresh.append(0.0 if received is truth else fresh_loss(truth, received, known))
                    pairs.append(paired)
                sizes.append(clip.masks.feature_bytes[received.measured])
                bar.update(clip.frames)
        return Measurement(
            losses, sizes, float(np.average(fresh, weights=pairs)) if pairs else np.nan
        )
