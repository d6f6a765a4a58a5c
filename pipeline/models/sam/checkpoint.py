"""Building the `segment-anything` network that a checkpoint describes.

The makers' files and transformers' name the tensors of SAM and SAM 2 in different ways.
All become those of `segment-anything`, and of hiera.py for SAM 2's encoder.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch
from segment_anything import modeling

from pipeline.errors import InputError
from pipeline.models.checkpoint import loading, read_checkpoint

log = logging.getLogger(__name__)
State = dict[str, torch.Tensor]

PATCH = 16
WINDOW = 14
CHANNELS = 256

_USUAL_PLACES = ("model", "state_dict", "model_state_dict", "state_dict.model")
# What DataParallel and torch.compile put in the names of the whole network or of a part.
_WRAPPERS = re.compile(r"\b(module|_orig_mod)\.")

Renames = tuple[tuple[str, str], ...]  # applied in order, each to the result of the one before

_FROM_TRANSFORMERS = (
    (r"^vision_encoder\.layers", "image_encoder.blocks"),
    (r"^vision_encoder", "image_encoder"),
    (r"patch_embed\.projection", "patch_embed.proj"),
    (r"neck\.conv1", "neck.0"),
    (r"neck\.layer_norm1", "neck.1"),
    (r"neck\.conv2", "neck.2"),
    (r"neck\.layer_norm2", "neck.3"),
    (r"mask_embed\.conv1", "mask_downscaling.0"),
    (r"mask_embed\.layer_norm1", "mask_downscaling.1"),
    (r"mask_embed\.conv2", "mask_downscaling.3"),
    (r"mask_embed\.layer_norm2", "mask_downscaling.4"),
    (r"mask_embed\.conv3", "mask_downscaling.6"),
    (r"\.point_embed\.", ".point_embeddings."),
    (r"upscale_conv1", "output_upscaling.0"),
    (r"upscale_layer_norm", "output_upscaling.1"),
    (r"upscale_conv2", "output_upscaling.3"),
    (r"layer_norm", "norm"),
    (r"\.o_proj", ".out_proj"),
    (r"(head|mlps\.\d)\.layers\.0", r"\1.layers.1"),
    (r"(head|mlps\.\d)\.proj_out", r"\1.layers.2"),
    (r"proj_in", "layers.0"),
    (r"proj_out", "layers.1"),
    (
        r"^(shared_image_embedding|prompt_encoder\.shared_embedding)\.positional_embedding",
        "prompt_encoder.pe_layer.positional_encoding_gaussian_matrix",
    ),
)
_FROM_SAM2 = (
    (r"^sam_", ""),
    (r"\.(trunk|backbone)\.", "."),
    (r"patch_embed\.proj", "patch_embed"),
    (r"neck\.convs\.(\d)(\.conv)?", r"neck.\1"),
    (r"mlp\.layers\.0", "mlp.lin1"),
    (r"mlp\.layers\.1", "mlp.lin2"),
    (r"^mask_decoder\.conv_s", "image_encoder.conv_s"),  # The source runs these.
    (r"^(no_mem_embed|no_memory_embedding)$", "image_encoder.no_memory"),
    (r"^mask_decoder\.pred_obj_score_head", "unused"),
)


@dataclass(frozen=True)
class Family:
    title: str
    setting: str
    layouts: Mapping[str, Renames]  # by a tensor that only that layout has


SAM = Family(
    "the original SAM",
    "segmenter=sam",
    {"image_encoder.pos_embed": (), "vision_encoder.pos_embed": _FROM_TRANSFORMERS},
)
SAM2 = Family(
    "SAM 2",
    "segmenter=sam2",
    {
        "image_encoder.trunk.pos_embed": _FROM_SAM2,
        "vision_encoder.backbone.pos_embed": _FROM_TRANSFORMERS + _FROM_SAM2,
    },
)


def renamed(name: str, renames: Renames) -> str:
    for pattern, replacement in renames:
        name = re.sub(pattern, replacement, name)
    return name


@dataclass(frozen=True)
class EncoderShape:
    width: int
    depth: int
    heads: int
    global_blocks: tuple[int, ...]
    grid: int = 64  # patches along each side of the input


SHAPES = {
    "vit_b": EncoderShape(768, 12, 12, (2, 5, 8, 11)),
    "vit_l": EncoderShape(1024, 24, 16, (5, 11, 17, 23)),
    "vit_h": EncoderShape(1280, 32, 16, (7, 15, 23, 31)),
}


def read_state(path: Path, family: Family) -> State:
    """The tensors of a file in either layout, under our names."""
    content = read_checkpoint(path, "SAM", "segmenter", packages=["segment_anything.modeling"])
    if states := dict(_states(content, family)):
        return _only_state(path, states)
    other = SAM2 if family is SAM else SAM
    if any(_states(content, other)):
        raise InputError(
            f"{path}: holds {other.title}, not {family.title}; use it with {other.setting}"
        )
    raise _not_sam(path, f"it has no {next(iter(family.layouts))}", family)


def load_sam(path: Path, model: str | None) -> modeling.Sam:
    """`model` is the size that the checkpoint must have; None accepts any."""
    state = read_state(path, SAM)
    try:
        with loading(path):
            shape = _encoder_shape(state)
            sam = build_sam(shape, encoder_device="meta")
            for name in state.keys() & {"pixel_mean", "pixel_std"}:  # Some forks save these too.
                setattr(sam, name, state.pop(name).view(3, 1, 1))
            lacking, extra = sam.load_state_dict(state, strict=False, assign=True)
            sam.float().requires_grad_(False)
    except (KeyError, RuntimeError, ValueError, ZeroDivisionError) as error:
        raise _not_sam(path, "its layers have other names or shapes") from error
    if lacking or extra:
        raise _not_sam(path, f"it lacks {lacking[0]}" if lacking else f"it also has {extra[0]}")
    if model is not None and shape != SHAPES[model]:
        found = next((name for name in SHAPES if SHAPES[name] == shape), None)
        holds = found or f"a custom encoder of {shape.depth} blocks, {shape.width} wide"
        setting = f"model={found}" if found else "custom_encoder=true"
        raise InputError(
            f"{path}: holds {holds}, but segmenter.model is {model}; "
            f"set segmenter.{setting} or give a {model} checkpoint"
        )
    return sam


def build_sam(shape: EncoderShape, encoder_device: str = "cpu") -> modeling.Sam:
    """An untrained network. On the `meta` device the encoder takes no time or memory."""
    side = shape.grid * PATCH
    with torch.device(encoder_device):
        encoder = modeling.ImageEncoderViT(
            img_size=side,
            patch_size=PATCH,
            embed_dim=shape.width,
            depth=shape.depth,
            num_heads=shape.heads,
            out_chans=CHANNELS,
            norm_layer=partial(torch.nn.LayerNorm, eps=1e-6),
            use_rel_pos=True,
            window_size=WINDOW,
            global_attn_indexes=shape.global_blocks,
        )
    return with_decoder(encoder, shape.grid)


def with_decoder(encoder: torch.nn.Module, grid: int) -> modeling.Sam:
    prompts = modeling.PromptEncoder(CHANNELS, (grid,) * 2, (grid * PATCH,) * 2, mask_in_chans=16)
    transformer = modeling.TwoWayTransformer(2, CHANNELS, num_heads=8, mlp_dim=2048)
    decoder = modeling.MaskDecoder(transformer_dim=CHANNELS, transformer=transformer)
    return modeling.Sam(encoder, prompts, decoder).eval()


def _states(
    content: Any, family: Family, place: str = "", depth: int = 3
) -> Iterator[tuple[str, State]]:
    """Each SAM in a checkpoint, such as under `model` or with `module.` before its names."""
    if isinstance(content, torch.nn.Module):
        content = content.state_dict()
    if not isinstance(content, Mapping) or not depth:
        return
    tensors = {
        _WRAPPERS.sub("", str(name)): value
        for name, value in content.items()
        if isinstance(value, torch.Tensor)
    }
    for landmark, renames in family.layouts.items():
        for prefix in (name.removesuffix(landmark) for name in tensors if name.endswith(landmark)):
            names = (name for name in tensors if name.startswith(prefix))
            state = {renamed(name.removeprefix(prefix), renames): tensors[name] for name in names}
            yield f"{place}{prefix}".rstrip("."), state
    for name, value in content.items():
        yield from _states(value, family, f"{place}{name}.", depth - 1)


def _only_state(path: Path, states: dict[str, State]) -> State:
    place = next((place for place in states if place in _USUAL_PLACES), next(iter(states)))
    if len(states) > 1:
        holds = f"{path}: holds several SAMs, under {' and '.join(states)}"
        if place not in _USUAL_PLACES:
            raise InputError(f"{holds}; save the state of the one that you want on its own")
        log.warning("%s; using %s", holds, place)
    return states[place]


def _not_sam(path: Path, cause: str, family: Family = SAM) -> InputError:
    return InputError(
        f"{path}: is not a checkpoint of {family.title}, as {cause}; "
        "set segmenter.weights to one, or to null to download it"
    )


def _encoder_shape(state: Mapping[str, torch.Tensor]) -> EncoderShape:
    _, grid, _, width = state["image_encoder.pos_embed"].shape
    # A block's table of relative positions has a row for each offset that it can see.
    tables: list[torch.Tensor] = []
    while (key := f"image_encoder.blocks.{len(tables)}.attn.rel_pos_h") in state:
        tables.append(state[key])
    _, head_width = state["image_encoder.blocks.0.attn.rel_pos_h"].shape
    whole = tuple(index for index, table in enumerate(tables) if len(table) == 2 * grid - 1)
    return EncoderShape(width, len(tables), width // head_width, whole, grid)
