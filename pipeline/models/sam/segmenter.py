"""Segment Anything, split at the image embedding.

The receiver prompts it with a grid of points, for the masks of its automatic generator, or with the
detector's boxes, for one mask each.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image
from segment_anything.modeling import Sam
from segment_anything.utils.amg import build_point_grid
from segment_anything.utils.transforms import ResizeLongestSide
from torch import Tensor
from torch.nn.functional import pad
from torchvision.ops import nms

from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.models.catalogue import PromptOptions, SamOptions
from pipeline.models.devices.runtime import Batcher, choose_dtype, fitting, require_finite
from pipeline.models.sam.checkpoint import CHANNELS, PATCH, load_sam
from pipeline.models.sam.decoder import MASKS_PER_PROMPT, Decoder, Prepared
from pipeline.models.sam.encoder import Encoder
from pipeline.models.sam.masks import Enlarger, Size, bounding_boxes, stability

# A CPU is fastest on what fits its cache, and a GPU on as much as fits its memory.
CPU_PROMPTS, GPU_PROMPTS = 4, 128
CPU_PIECES, GPU_PIECES = 1, 32
PIECE = 2**22  # numbers
# Pixels of masks: those enlarged at once on a GPU, and those handed over at once.
GPU_PIXELS, BATCH_PIXELS = 2**27, 2**26


@dataclass(frozen=True)
class SamMasks:
    """The masks, by falling predicted IoU or as their boxes, and how far the candidates got."""

    masks: np.ndarray
    predicted_iou: np.ndarray
    candidates: int
    passed_iou: int
    passed_stability: int


@dataclass(frozen=True)
class _Candidates:
    """A batch's masks that passed both filters, still at low resolution."""

    logits: Tensor
    boxes: Tensor
    predicted_iou: Tensor
    passed_iou: int


@dataclass(frozen=True)
class _Survivors:
    logits: list[Tensor]
    predicted_iou: np.ndarray
    counts: tuple[int, int, int]  # as in SamMasks
    enlarge: Enlarger


class SamSegmenter:
    """`options` are those of conf/segmenter/sam.yaml."""

    _options: type[PromptOptions] = SamOptions
    _stride = PATCH  # An input's sides are multiples of it.
    _pads = True  # a frame to a square, where SAM 2 stretches it
    _fine_channels: tuple[int, ...] = ()  # of the maps at twice and four times the embedding's size

    def __init__(self, weights: Path, device: str = "cpu", **options: Any) -> None:
        self.options: Any = self._options.parse(options, "segmenter")
        self.uses_boxes = self.options.prompts == "boxes"
        dtype = choose_dtype(self.options.precision, device, "segmenter")
        # Before the move, so that the device never holds the weights at full precision too.
        sam, self._encoder = self._load(Path(weights), dtype)
        with fitting("SAM"):
            self._sam = sam.to(device)
            self._decoder = Decoder(sam, dtype)
        self._device = device
        self._side = sam.image_encoder.img_size
        prompts = CPU_PROMPTS if device == "cpu" else GPU_PROMPTS
        self._prompts = Batcher(self.options.points_per_batch or prompts, "SAM's decoder")
        self._pieces = Batcher(CPU_PIECES if device == "cpu" else GPU_PIECES, "SAM's encoder")

    @torch.inference_mode()
    def encode(self, frame: np.ndarray) -> Feature:
        """The float32 embedding, (256, 64, 64) without `zoom`, and SAM 2's finer maps."""
        size = frame.shape[0], frame.shape[1]
        (height, width), (rows, columns) = self._layout(size)
        resized, sam = self._resized(frame, (height, width)), self._sam

        def embed(pieces: int) -> list[Tensor]:
            image = (resized.to(self._device)[None] - sam.pixel_mean) / sam.pixel_std
            image = pad(image, (0, columns * PATCH - width, 0, rows * PATCH - height))
            maps = self._encoder(image, pieces * PIECE)
            return maps if self._fine_channels else [maps]

        maps = self._pieces.run(embed)
        require_finite(maps[0], "segmenter")
        embedding, *fine = (part.contiguous().cpu().numpy() for part in maps)
        span = size[0] * rows * PATCH / height, size[1] * columns * PATCH / width
        return Feature(embedding, size, tuple(fine), span=span)

    def decode(self, feature: Feature) -> np.ndarray:
        return self.segment(feature).masks

    def iter_masks(self, feature: Feature) -> Iterator[np.ndarray]:
        """The masks of `decode` a few at a time, since in 4K each takes 8 MB."""
        found = self._select(feature)
        step = max(1, BATCH_PIXELS // math.prod(feature.frame_size))
        for start in range(0, len(found.logits), step):
            yield self._draw(found.logits[start : start + step], found.enlarge)

    def segment(self, feature: Feature) -> SamMasks:
        found = self._select(feature)
        masks = self._draw(found.logits, found.enlarge)
        return SamMasks(masks, found.predicted_iou, *found.counts)

    def _load(self, weights: Path, dtype: torch.dtype) -> tuple[Sam, Any]:
        sam = load_sam(weights, None if self.options.custom_encoder else self.options.model)
        return sam, Encoder(sam.image_encoder, dtype)

    def _layout(self, size: Size) -> tuple[Size, Size]:
        """The size that the network sees a frame at, and the embedding's rows and columns."""
        side = self._side
        if self.options.zoom is None:
            fitted = ResizeLongestSide.get_preprocess_shape(*size, side)
            return fitted if self._pads else (side, side), (side // PATCH, side // PATCH)
        strides = min(self.options.zoom, side / max(size)) / self._stride
        height, width = (self._stride * max(1, round(length * strides)) for length in size)
        return (height, width), (height // PATCH, width // PATCH)

    def _resized(self, frame: np.ndarray, size: Size) -> Tensor:
        picture = Image.fromarray(frame).resize(size[::-1], Image.Resampling.BILINEAR)
        return torch.from_numpy(np.array(picture)).permute(2, 0, 1)

    @torch.inference_mode()
    def _select(self, feature: Feature) -> _Survivors:
        size, maps = feature.frame_size, [feature.data, *feature.extra]
        input_size, (rows, columns) = self._layout(size)
        channels = enumerate((CHANNELS, *self._fine_channels))
        expected = [(count, rows << level, columns << level) for level, count in channels]
        if (shapes := [part.shape for part in maps]) != expected:
            raise InputError(
                f"a feature of shape {' and '.join(map(str, shapes))} did not come from this SAM, "
                f"whose features are {' and '.join(map(str, expected))}"
            )
        unpadded = input_size if self._pads else None
        with fitting("SAM's decoder"):
            embedding, *fine = map(self._tensor, maps)
            frame = self._decoder.prepare(embedding, fine)
            enlarge = Enlarger((rows, columns), unpadded, size, self._device)
        scale = np.divide(input_size, size)[::-1]
        if not self.uses_boxes:
            points = build_point_grid(self.options.points_per_side) * size[::-1] * scale
            return self._from_points(frame, self._tensor(points), enlarge)
        if feature.boxes is None:
            raise InputError("segmenter.prompts=boxes needs the detector's boxes in the feature")
        corners = feature.boxes[:, :4] * np.tile(scale, 2)
        return self._from_boxes(frame, self._tensor(corners), enlarge)

    def _from_boxes(self, frame: Prepared, boxes: Tensor, enlarge: Enlarger) -> _Survivors:
        """Nothing is filtered: the detector has already said that each is a vehicle."""

        def answer(some: slice) -> tuple[Tensor, Tensor]:
            logits, scores = self._decoder.box_logits(frame, boxes[some], enlarge.cells)
            require_finite(logits.sum(), "segmenter")
            return logits, scores

        found = list(self._prompts.map(answer, len(boxes)))
        logits = [mask for masks, _ in found for mask in masks]
        scores = np.array([score for _, some in found for score in some.tolist()], np.float32)
        return _Survivors(logits, scores, (len(boxes),) * 3, enlarge)

    def _from_points(self, frame: Prepared, points: Tensor, enlarge: Enlarger) -> _Survivors:
        def propose(some: slice) -> _Candidates:
            return self._propose(frame, points[some], enlarge)

        found = list(self._prompts.map(propose, len(points)))
        logits = [mask for batch in found for mask in batch.logits]
        scores = torch.cat([batch.predicted_iou for batch in found]).cpu()
        boxes = torch.cat([batch.boxes for batch in found]).cpu()
        kept = nms(boxes, scores, self.options.box_nms_thresh).tolist()
        counts = len(points) * MASKS_PER_PROMPT, sum(part.passed_iou for part in found), len(logits)
        return _Survivors([logits[index] for index in kept], scores[kept].numpy(), counts, enlarge)

    @torch.inference_mode()
    def _draw(self, logits: Sequence[Tensor], enlarge: Enlarger) -> np.ndarray:
        masks, step = np.zeros((len(logits), *enlarge.frame_size), bool), self._at_once(enlarge)

        def draw(some: slice) -> None:
            for index, part in enumerate(torch.stack(list(logits[some])).split(step)):
                enlarged, left, top = enlarge.above(part, 0)
                count, rows, columns = enlarged.shape
                place = masks[some][index * step :, top:, left:]
                place[:count, :rows, :columns] = (enlarged > 0).cpu().numpy()

        list(self._prompts.map(draw, len(logits)))
        return masks

    def _at_once(self, enlarge: Enlarger) -> int:
        """Count the masks to enlarge together. On its own, a mask is enlarged only where it is."""
        return 1 if self._device == "cpu" else max(1, GPU_PIXELS // math.prod(enlarge.frame_size))

    def _propose(self, frame: Prepared, points: Tensor, enlarge: Enlarger) -> _Candidates:
        options = self.options
        tokens, image = self._decoder.attend(frame, points)
        scores = self._decoder.predicted_iou(tokens)
        require_finite(scores, "segmenter")
        # As in the stock generator, a threshold of zero switches its filter off.
        good = scores > (options.pred_iou_thresh or -torch.inf)
        wanted = good.any(1)
        if not wanted.any():
            return _Candidates(scores[:0], scores.new_empty(0, 4), scores.new_empty(0), 0)
        if not wanted.all():
            tokens, image = tokens[wanted], image[wanted]
        logits = self._decoder.logits(tokens, image, enlarge.cells)[good[wanted]]
        require_finite(logits.sum(), "segmenter")
        offset, measures = options.stability_score_offset, []
        for part in logits.split(self._at_once(enlarge)):
            enlarged, left, top = enlarge.above(part, -offset)
            measures.append((bounding_boxes(enlarged, left, top), stability(enlarged, offset)))
        boxes, steadiness = map(torch.cat, zip(*measures, strict=True))
        scores, passed_iou = scores[good], len(logits)
        if options.stability_score_thresh:
            stable = steadiness >= options.stability_score_thresh
            logits, boxes, scores = logits[stable], boxes[stable], scores[stable]
        return _Candidates(logits, boxes, scores, passed_iou)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self._device)
