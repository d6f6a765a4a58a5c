"""From SAM's low-resolution logits to the frame's pixels, and the measures that filter them."""

import math

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from pipeline.models.sam.checkpoint import PATCH
from pipeline.models.sam.decoder import UPSCALING

Bands = list[tuple[slice, Tensor]]
Size = tuple[int, int]  # height, width


class Enlarger:
    """SAM's resize to the padded input, crop, and resize to the frame, as one step an axis.

    SAM 2 has no padding, and resizes straight to the frame: its `input_size` is None.
    """

    def __init__(
        self, grid: int | Size, input_size: Size | None, frame_size: Size, device: str
    ) -> None:
        rows, columns = (grid, grid) if isinstance(grid, int) else grid
        height, width = input_size or (None, None)
        self._rows = _Axis(rows, height, frame_size[0], device)
        self._columns = _Axis(columns, width, frame_size[1], device)
        self.frame_size = frame_size
        # The cells of the embedding that reach the frame at all.
        self.cells = (self._rows.cells, self._columns.cells)

    def __call__(self, logits: Tensor) -> Tensor:
        return _enlarge(logits, self._rows.bands, self._columns.bands)

    def above(self, logits: Tensor, level: float) -> tuple[Tensor, int, int]:
        """A part of the enlarged logits outside which none exceeds `level`, and its left and top.

        Resizing only averages, so that is the part around the cells which exceed it.
        """
        top, rows = self._rows.reaching(logits.amax((0, 2)) > level)
        left, columns = self._columns.reaching(logits.amax((0, 1)) > level)
        return _enlarge(logits, rows, columns), left, top


def _enlarge(logits: Tensor, rows: Bands, columns: Bands) -> Tensor:
    first = rows[0][0].start
    logits = logits[:, first : rows[-1][0].stop]
    wide = torch.cat([logits[..., span] @ band.T for span, band in columns], 2)
    parts = [band @ wide[:, span.start - first : span.stop - first] for span, band in rows]
    return torch.cat(parts, 1)


class _Axis:
    """A banded resizing matrix, kept as dense blocks that leave out most of its zeros."""

    def __init__(self, grid: int, input_length: int | None, frame_length: int, device: str) -> None:
        impulses = torch.eye(grid * UPSCALING)[None]
        if input_length:
            impulses = interpolate(impulses, grid * PATCH, mode="linear")[..., :input_length]
        matrix = interpolate(impulses, frame_length, mode="linear")[0].T
        self.bands: Bands = []
        # A GPU would rather multiply zeros than start more kernels.
        for block in matrix.split(64 if device == "cpu" else frame_length):
            used = block.any(0).nonzero()
            span = slice(int(used[0]), int(used[-1]) + 1)
            self.bands.append((span, block[:, span].contiguous().to(device)))
        self.cells = math.ceil(self.bands[-1][0].stop / UPSCALING)

    def reaching(self, wanted: Tensor) -> tuple[int, Bands]:
        """The run of bands that read the `wanted` inputs, and the pixel at which it starts."""
        if len(self.bands) == 1:
            return 0, self.bands
        flags = wanted.tolist()
        used = [index for index, (span, _) in enumerate(self.bands) if any(flags[span])] or [0]
        return used[0] * len(self.bands[0][1]), self.bands[used[0] : used[-1] + 1]


def stability(logits: Tensor, offset: float) -> Tensor:
    """The IoU of each mask cut at +offset with the same cut at −offset; NaN if both are empty."""
    return _count(logits > offset) / _count(logits > -offset)


def bounding_boxes(logits: Tensor, left: int = 0, top: int = 0) -> Tensor:
    """(masks, 4): the first and last column and row above zero, or zeros for an empty mask."""
    columns, rows = logits.amax(1) > 0, logits.amax(2) > 0
    (x0, x1), (y0, y1) = _extent(columns), _extent(rows)
    boxes = torch.stack([x0 + left, y0 + top, x1 + left, y1 + top], 1)
    return (boxes * rows.any(1, keepdim=True)).float()


def _count(masks: Tensor) -> Tensor:
    # Summing booleans first widens each to eight bytes. A column's count fits in two.
    return masks.view(torch.uint8).sum(1, dtype=torch.int16).sum(1)


def _extent(occupied: Tensor) -> tuple[Tensor, Tensor]:
    places = torch.arange(occupied.shape[1], device=occupied.device)
    last = (places * occupied).amax(1)
    return torch.where(occupied, places, last[:, None]).amin(1), last
