"""The names of SAM's and SAM 2's tensors, in their makers' files and in transformers'.

All become those of `segment-anything`, and of hiera.py for SAM 2's encoder.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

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
