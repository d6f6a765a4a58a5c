"""SAM 2 on single frames. Its decoder is SAM's with one more token, and two finer maps to add.

Its memory of earlier frames is left out: a receiver that gets few frames could not keep it.
"""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from segment_anything import modeling
from torch import Tensor, nn
from torchvision.transforms.v2.functional import resize

from pipeline.errors import InputError
from pipeline.models.catalogue import Sam2Options
from pipeline.models.checkpoint import loading
from pipeline.models.sam.checkpoint import CHANNELS, PATCH, SAM2, read_state, with_decoder
from pipeline.models.sam.hiera import SIDE, STRIDE, Hiera, HieraShape
from pipeline.models.sam.segmenter import SamSegmenter

SHAPES = {
    "tiny": HieraShape(96, 1, (1, 2, 7, 2), (5, 7, 9)),
    "small": HieraShape(96, 1, (1, 2, 11, 2), (7, 10, 13)),
    "base_plus": HieraShape(112, 2, (2, 3, 16, 3), (12, 16, 20), background=14),
    "large": HieraShape(144, 2, (2, 6, 36, 4), (23, 33, 43), windows=(8, 4, 16, 8)),
}
_USED = ("image_encoder.", "prompt_encoder.", "mask_decoder.")


class Sam2Segmenter(SamSegmenter):
    """`options` are those of conf/segmenter/sam2.yaml."""

    _options, _stride, _pads = Sam2Options, STRIDE, False
    _fine_channels = CHANNELS // 4, CHANNELS // 8

    def _load(self, weights: Path, dtype: torch.dtype) -> tuple[modeling.Sam, Any]:
        sam = load_sam2(weights)
        sam.image_encoder.narrow(dtype)
        return sam, sam.image_encoder

    def _resized(self, frame: np.ndarray, size: tuple[int, int]) -> Tensor:
        return resize(torch.tensor(np.ascontiguousarray(frame)).permute(2, 0, 1), list(size))


def build_sam2(shape: HieraShape, encoder_device: str = "cpu") -> modeling.Sam:
    """An untrained network."""
    with torch.device(encoder_device):
        encoder = Hiera(shape)
    sam = with_decoder(encoder, SIDE // PATCH)
    sam.mask_decoder.obj_score_token = nn.Embedding(1, CHANNELS)
    sam.mask_decoder.iou_prediction_head.sigmoid_output = True
    return sam


def load_sam2(path: Path) -> modeling.Sam:
    """Load any of the four published sizes, which its tensors tell apart."""
    with loading(path):
        state = read_state(path, SAM2)
        if (points := state.pop("prompt_encoder.point_embeddings.weight", None)) is not None:
            # Transformers keeps the four as one table.
            for kind, row in enumerate(points.split(1)):
                state[f"prompt_encoder.point_embeddings.{kind}.weight"] = row
        state = {name: state[name] for name in state if name.startswith(_USED)}
        found = {name: tensor.shape for name, tensor in state.items()}
        for shape in SHAPES.values():
            sam = build_sam2(shape, encoder_device="meta")
            if found == {name: tensor.shape for name, tensor in sam.state_dict().items()}:
                sam.load_state_dict(state, assign=True)
                return sam.float().requires_grad_(False)
    raise InputError(
        f"{path}: its layers are those of no published size of SAM 2 ({', '.join(SHAPES)}); "
        "set segmenter.weights to one, or to null to download it"
    )
