"""The model's output in few bits: a mask as its simplified outlines, and boxes on a grid."""

import numpy as np

from pipeline.boxes.tracked import Tracked, motion_of, velocities_in
from pipeline.errors import InputError
from pipeline.opencv import import_cv2
from pipeline.sending.base import Way
from pipeline.sending.bits import BitReader, BitWriter

_SCORE_STEPS = 16
_SPEED_STEPS = 64  # A velocity is kept to 1/64 pixel a frame, or to 1/64 of itself if it is fast.


class SmallOutput(Way):
    """`tolerance` is how far an outline may stray, and `step` the grid of boxes, both in pixels."""

    sends = "output"
    carries_speeds = True

    def __init__(self, tolerance: float = 1.0, step: float = 1.0) -> None:
        for name, value, least in (("tolerance", tolerance, 0), ("step", step, 0.01)):
            if type(value) not in (int, float) or not least <= value <= 100:
                raise InputError(f"{name}={value}: expected {least} to 100 pixels")
        self._tolerance, self._step = tolerance, step

    def compress(self, value: np.ndarray | Tracked) -> bytes:
        output, motion = value if isinstance(value, Tracked) else (value, None)
        bits = BitWriter()
        write = self._write_mask if output.dtype == bool else self._write_boxes
        boxes = write(bits, output)
        bits.number(int(motion is not None))
        if motion is not None:
            velocities = velocities_in(boxes, motion)
            is_unknown = np.isnan(velocities[:, 0])
            bits.numbers(is_unknown * 1)
            for axis in velocities[~is_unknown].T:
                bits.numbers(_SPEED_STEPS * np.arcsinh(axis), signed=True)
        return bits.stream()

    def decompress(self, stream: bytes) -> np.ndarray | Tracked:
        bits = BitReader(stream)
        output, boxes = self._read_mask(bits) if self.shapes else self._read_boxes(bits)
        if not bits.number():
            return output
        boxes = boxes[bits.numbers(len(boxes)) == 0]
        codes = np.transpose([bits.numbers(len(boxes), signed=True) for _ in range(2)])
        return Tracked(output, motion_of(boxes, np.sinh(codes / _SPEED_STEPS)))

    def _write_boxes(self, bits: BitWriter, boxes: np.ndarray) -> np.ndarray:
        """Write them from left to right, and give them in that order."""
        boxes = boxes[np.argsort(boxes[:, 0], kind="stable")].astype(float)
        left, top, right, bottom = np.rint(boxes[:, :4] / self._step).T
        bits.number(len(boxes))
        bits.numbers(left[:1], signed=True)
        bits.numbers(top, signed=True)
        bits.numbers(_SCORE_STEPS * boxes[:, 4], signed=True)
        for lengths in (np.diff(left), right - left, bottom - top):
            bits.numbers(np.maximum(lengths, 0))
        return boxes

    def _read_boxes(self, bits: BitReader) -> tuple[np.ndarray, np.ndarray]:
        count = bits.number()
        first, top, scores = (bits.numbers(n, signed=True) for n in (min(count, 1), count, count))
        gaps, width, height = (bits.numbers(n) for n in (max(count - 1, 0), count, count))
        left = np.cumsum(np.append(first, gaps))
        corners = self._step * np.c_[left, top, left + width, top + height]
        return np.c_[corners, scores / _SCORE_STEPS].astype(np.float32), corners

    def _write_mask(self, bits: BitWriter, mask: np.ndarray) -> np.ndarray:
        """Write the outlines of its objects and of their holes, and give the boxes of those."""
        cv2 = import_cv2()
        found, _ = cv2.findContours(mask.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)
        outlines = [cv2.approxPolyDP(outline, self._tolerance, True)[:, 0] for outline in found]
        bits.number(len(outlines))
        if outlines:
            bits.numbers(np.array([len(outline) - 1 for outline in outlines]))
            bits.numbers(np.array([outline[0] for outline in outlines]))
            bits.numbers(np.concatenate([np.diff(each, axis=0) for each in outlines]), signed=True)
        return _boxes_around(outlines)

    def _read_mask(self, bits: BitReader) -> tuple[np.ndarray, np.ndarray]:
        edges = bits.numbers(bits.number())
        starts = bits.numbers(2 * len(edges)).reshape(-1, 2)
        steps = np.split(bits.numbers(2 * edges.sum(), signed=True).reshape(-1, 2), edges.cumsum())
        outlines = [
            np.cumsum(np.vstack(parts), axis=0, dtype=np.int32)
            for parts in zip(starts, steps, strict=False)
        ]
        mask = import_cv2().fillPoly(np.zeros(self.shapes[0], np.uint8), outlines, 1)
        return mask.view(bool), _boxes_around(outlines)


def _boxes_around(outlines: list[np.ndarray]) -> np.ndarray:
    corners = [(*outline.min(axis=0), *outline.max(axis=0) + 1) for outline in outlines]
    return np.array(corners, float).reshape(-1, 4)
