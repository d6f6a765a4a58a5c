"""The source sends its boxes, and the receiver predicts how many there are now from their count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.curves.prediction import baseline_warnings, fit_traffic
from pipeline.curves.training import PREDICTORS, check_size
from pipeline.errors import InputError
from pipeline.features.store import BOX_BYTES
from pipeline.tasks.base import InferenceTask, Measurement, Setup, pooled_mean
from pipeline.tasks.clip import Clip, box_bytes, box_counts, window_sizes


@dataclass
class TrafficPrediction(InferenceTask):
    receiver: str = "lstm"

    description = "traffic"
    unit = "MSE of the count"

    def __post_init__(self) -> None:
        if self.receiver not in PREDICTORS:
            raise InputError(f"receiver={self.receiver}: choose from {', '.join(PREDICTORS)}")

    def check(self, lengths: Mapping[str, int], setup: Setup) -> None:
        check_size(lengths, setup.max_age, setup.stride, setup.training)

    def update_lags(self, setup: Setup) -> Sequence[int]:
        window = setup.training.window if self.receiver in ("lstm", "linear") else 1
        return range(0, window * setup.stride, setup.stride)

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        boxes = {clip.name: clip.boxes or [] for clip in clips}
        counts = {name: box_counts(found) for name, found in boxes.items()}
        truth = {clip.name: box_counts(setup.true_boxes(clip)) for clip in clips}
        fit = fit_traffic(
            truth,
            setup.max_age,
            setup.stride,
            setup.training,
            setup.seed,
            [name for name in PREDICTORS if name != "lstm" or self.receiver == "lstm"],
            inputs=None if setup.truth == "model" else {n: c[:, None] for n, c in counts.items()},
            breaks={clip.name: clip.breaks for clip in clips},
            gaps="skip",
            planned=self.receiver,
        )
        steady = [
            f"the detector counts {np.nanmax(series):.0f} vehicles in every frame of {name}, so "
            "that video says nothing of how the traffic error grows with age"
            for name, series in counts.items()
            if np.nanmin(series) == np.nanmax(series)
        ]
        return Measurement(
            fit.losses[self.receiver],
            [box_bytes(boxes[name])[~np.isnan(series)] for name, series in counts.items()],
            pooled_mean([(counts[name] - truth[name]) ** 2 for name in counts]),
            targets=fit.targets,
            planning=fit.planning,
            planning_samples=fit.planning_samples,
            predictors=fit.losses,
            warnings=baseline_warnings(fit) + steady,
            save=(lambda folder: fit.save_models(folder / "models")) if fit.models else None,
            update_bytes=[
                window_sizes(BOX_BYTES * series, self.update_lags(setup))
                for series in counts.values()
            ],
        )
