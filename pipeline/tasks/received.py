"""What segmentation and detection share: a choice of receiver, which is scored beside `hold`."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.boxes.tracked import Tracked
from pipeline.errors import InputError
from pipeline.receivers.pairs import Pairs
from pipeline.receivers.scoring import cross_fitted
from pipeline.receivers.spec import HOLD, ReceiverSpec
from pipeline.receivers.speeds import camera_motion
from pipeline.receivers.storage import receiver_arrays, receiver_path, write_receiver
from pipeline.tasks.base import InferenceTask, Measurement, Setup, pooled_mean
from pipeline.tasks.clip import Clip


class ReceivedTask(InferenceTask):
    receiver: Any = "hold"  # as `ReceiverSpec.of` takes it
    loss = "iou"
    ceiling = 100.0

    @property
    def receiver_spec(self) -> ReceiverSpec:
        return ReceiverSpec.of(self.receiver, self.needs)

    @abstractmethod
    def pairs(self, clip: Clip, setup: Setup) -> Pairs: ...

    @abstractmethod
    def sizes(self, clip: Clip, setup: Setup) -> np.ndarray:
        """Give the bytes of the clip's updates, as the task's default way sends them."""

    def updates(self, clip: Clip) -> Iterator[tuple[int, Any]]:
        motion = camera_motion(clip, self.needs) if self.receiver_spec.kind.uses_speeds else None
        for index, value in super().updates(clip):
            yield index, value if motion is None else Tracked(value, np.array(motion[index]))

    def measure(self, clips: Sequence[Clip], setup: Setup) -> Measurement:
        spec, lags = self.receiver_spec, setup.stride * np.arange(setup.max_age + 1)
        losses, held, fresh, stored, warnings = {}, {}, [], {}, list[str]()
        for place, clip in enumerate(clips):
            pairs = self.pairs(clip, setup)
            table, _ = cross_fitted(HOLD, pairs, lags)
            losses[clip.name] = held[clip.name] = table[1:]
            fresh.append(table[0])
            if spec.name == "hold":
                continue
            with spec.blamed():
                losses[clip.name], receiver = cross_fitted(spec, pairs, lags[1:])
                warnings += [f"for {self.description}, {doubt}" for doubt in receiver.warnings]
                try:
                    stored[place] = receiver_arrays(receiver, spec, clip.name)
                except InputError as error:
                    warnings.append(f"receiver.{spec.name} is scored, but not stored: {error}")

        def save(folder: Path) -> None:
            for place, arrays in stored.items():
                write_receiver(receiver_path(folder, place), arrays)

        return Measurement(
            losses,
            [self.sizes(clip, setup) for clip in clips],
            pooled_mean(fresh),
            predictors={} if spec.name == "hold" else {spec.name: losses, "hold": held},
            warnings=list(dict.fromkeys(warnings)),
            save=save if stored else None,
        )
