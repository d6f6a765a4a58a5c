"""What a receiver has to offer."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from pipeline.boxes.frames import FrameBoxes
from pipeline.boxes.tracked import Tracked, checked_motion, velocities_in
from pipeline.errors import InputError
from pipeline.tasks.clip import Clip


class Receiver(ABC):
    """The constructor's arguments are the receiver's options in conf/receiver/.

    An update is a (height, width) boolean mask, or (n, 5) boxes: left, top, right, bottom and
    score. Ages count extracted frames. Each instance serves one camera.
    """

    # If so, an update is a `Tracked` wherever the way of sending carries speeds.
    uses_speeds = False
    # These are set before `fit`: what an update is, the loss of boxes, and the ages to be scored.
    needs: Literal["masks", "boxes"] = "boxes"
    loss = "iou"
    ages: Sequence[int] = range(1, 31)
    # Whether the updates to be scored carry speeds. It is None if they may or may not.
    gets_speeds: bool | None = None
    # Doubts about this camera, for the log and the report.
    warnings: Sequence[str] = ()

    def fit(self, clip: Clip) -> None:  # noqa: B027
        """Learn from the clip. It has no labels, and the frames to be scored are holes in it."""

    @abstractmethod
    def predict(self, update: Any, age: int) -> np.ndarray:
        """Give the mask, or the (n, 4+) boxes, that many frames after the update."""

    def state(self) -> Mapping[str, Any]:
        """Give what was learned, as arrays, numbers and text. By default it is all attributes."""
        return vars(self)

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take back what `state` gave, in place of fitting."""
        vars(self).update(state)


class Hold(Receiver):
    """The paper's receiver: nothing has changed since the update."""

    def predict(self, update: Any, age: int) -> np.ndarray:
        return np.array(update.value if isinstance(update, Tracked) else update)


class Mover(Receiver):
    """A receiver that moves each object's box. Its whole table of losses is scored at once."""

    @abstractmethod
    def move(
        self, boxes: np.ndarray, velocities: np.ndarray | None, ages: np.ndarray
    ) -> np.ndarray:
        """Give (ages, n, 4) from (n, 4) boxes and (n, 2) velocities, NaN where those are unknown.

        `velocities` is None if the update carries none. A box of NaN has left the picture.
        """

    def motion(self, clip: Clip) -> Sequence[np.ndarray | None] | np.ndarray | None:
        """Give each frame's `Tracked.motion`, or a velocity for each of the clip's boxes."""
        return clip.motion

    def predict(self, update: Any, age: int) -> np.ndarray:
        value, motion = update if isinstance(update, Tracked) else (update, None)
        value = checked_update(value, self.needs)
        if self.needs == "boxes":
            return self._moved_boxes(value, _velocities(value, motion), age)
        from pipeline.receivers.silhouettes import Silhouettes  # Numba is slow to import.

        objects = Silhouettes.of_mask(value)
        moved = self.move(objects.boxes, _velocities(objects.boxes, motion), _checked_age(age))
        return objects.drawn(moved[0], *value.shape)

    def _moved_boxes(
        self, boxes: np.ndarray, velocities: np.ndarray | None, age: int
    ) -> np.ndarray:
        (moved,) = self.move(FrameBoxes.of([boxes]).corners, velocities, _checked_age(age))
        return np.hstack([moved, boxes[:, 4:]])[~np.isnan(moved[:, 0])]


def checked_update(value: Any, needs: str) -> np.ndarray:
    """Refuse what is not a mask, or not boxes."""
    array = np.asarray(value)
    if needs == "masks":
        if array.ndim != 2 or array.dtype != bool:
            raise InputError(f"a mask is a (height, width) array of booleans, not {_kind(value)}")
        return array
    if array.shape == (0,):
        return np.empty((0, 5))
    if array.ndim != 2 or array.shape[1] < 4 or array.dtype.kind not in "iuf":
        raise InputError(f"boxes are an (n, 4) or (n, 5) array of numbers, not {_kind(value)}")
    if not np.isfinite(array).all() or (array[:, 2:4] < array[:, :2]).any():
        raise InputError(
            "a box has to be finite, with its left and top before its right and bottom"
        )
    return array


def _velocities(boxes: np.ndarray, motion: Any) -> np.ndarray | None:
    return None if motion is None else velocities_in(boxes, checked_motion(motion))


def _kind(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype} of shape {value.shape}"
    return type(value).__name__


def _checked_age(age: Any) -> np.ndarray:
    if not isinstance(age, int | float | np.number) or not 0 <= age <= 1e9:
        raise InputError(f"an age is a number of frames from 0 up, not {age!r}")
    return np.array([age], float)
