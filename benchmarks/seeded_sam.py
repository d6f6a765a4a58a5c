"""Seeded SAM weights that give the mask generator the work that trained ones do.

With purely random weights every mask is noise over the whole frame: all boxes coincide, one mask
survives, and comparing unions shows nothing. So every parameter is random, and on top of that one
channel of the decoder is wired to mark the surroundings of the prompt. Masks are then blobs whose
outline, stability and predicted IoU depend on the image.
"""

from collections.abc import Mapping
from typing import Any

import torch
from segment_anything.modeling import Sam
from segment_anything.utils.amg import build_point_grid, calculate_stability_score
from torch import Tensor, nn
from torch.nn.functional import interpolate

from pipeline.models.sam.checkpoint import CHANNELS, EncoderShape, build_sam

MARK = CHANNELS - 1


@torch.no_grad()
def seeded_sam(shape: EncoderShape, seed: int = 0) -> Sam:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        sam = build_sam(shape).requires_grad_(False)
        _randomise_constants(sam)
    _mark_the_prompt(sam, frequency=max(1.0, shape.grid / 20))
    _draw_the_mark(sam)
    return sam


@torch.no_grad()
def fit_to_thresholds(sam: Sam, embedding: Tensor, options: Mapping[str, Any]) -> None:
    """Rescale the output layers so that each filter passes about half of this frame's masks."""
    points = torch.tensor(build_point_grid(6) * sam.image_encoder.img_size).float()
    points[:, 1] *= 0.75  # inside a 4:3 frame
    positions, outputs = sam.prompt_encoder.get_dense_pe(), []
    for batch in points[:, None].split(4):
        prompts = sam.prompt_encoder((batch, torch.ones(len(batch), 1)), None, None)
        outputs.append(sam.mask_decoder(embedding[None], positions, *prompts, True))
    logits, scores = map(torch.cat, zip(*outputs, strict=True))

    gain = 0.05 / scores.std(0)
    head = sam.mask_decoder.iou_prediction_head.layers[-1]
    head.weight[1:] *= gain[:, None]
    head.bias[1:] = (head.bias[1:] - scores.quantile(0.5, 0)) * gain + options["pred_iou_thresh"]

    logits = interpolate(logits, scale_factor=2.5, mode="bilinear").flatten(0, 1)
    low, high = 0.0, float(logits.max())
    for _ in range(12):
        offset = (low + high) / 2
        steadiness = calculate_stability_score(logits, 0, offset)
        stable = (steadiness >= options["stability_score_thresh"]).float().mean()
        low, high = (offset, high) if stable > 0.5 else (low, offset)
    for network in sam.mask_decoder.output_hypernetworks_mlps:
        for parameter in network.layers[-1].parameters():
            parameter *= options["stability_score_offset"] / high


def _randomise_constants(sam: Sam) -> None:
    """Position tables start at zero and norms at one, where a fault in their use would not show."""
    for name, parameter in sam.named_parameters():
        if parameter.numel() > 1 and parameter.min() == parameter.max():
            parameter += torch.randn_like(parameter) * (0.2 if "pos" in name else 0.05)
    for block in sam.image_encoder.blocks:
        block.attn.qkv.weight *= 2


def _mark_the_prompt(sam: Sam, frequency: float) -> None:
    prompts, decoder = sam.prompt_encoder, sam.mask_decoder
    prompts.pe_layer.positional_encoding_gaussian_matrix *= frequency
    sam.image_encoder.neck[-1].weight *= 0.3
    prompts.no_mask_embed.weight *= 0.1
    point = prompts.point_embeddings[1].weight
    point *= 0.1
    point[0, MARK] = 8
    # The other tokens stay out of the channels in which positions are compared.
    compared = torch.arange(CHANNELS).view(2, 2, 8, 8)[:, 0].transpose(0, 1).flatten()
    for token in (decoder.iou_token, decoder.mask_tokens, prompts.not_a_point_embed):
        token.weight[:, compared] *= 0.1
        token.weight[:, MARK] = 0

    layer = decoder.transformer.layers[0]
    everything = torch.arange(CHANNELS)
    own = layer.self_attn
    for projection, gain in ((own.q_proj, 2), (own.k_proj, 2), (own.v_proj, 1), (own.out_proj, 1)):
        _pass_on(projection, everything, gain)
    write = layer.cross_attn_image_to_token
    _pass_on(write.q_proj, compared, 1.0)
    _pass_on(write.k_proj, compared, 1.0)
    write.v_proj.weight[::16, MARK] = 0.5
    write.out_proj.weight[MARK, ::16] = 0.5
    write.out_proj.bias[MARK] = -8  # cancels the attention that the point gets from afar


def _draw_the_mark(sam: Sam) -> None:
    decoder = sam.mask_decoder
    first, _, _, second, _ = decoder.output_upscaling
    first.weight[MARK, 0] = 0.25
    second.weight[0, 0] = 1
    second.bias[1] = 2  # a constant, which sets the level at which the mark is cut
    for size, network in enumerate(decoder.output_hypernetworks_mlps):
        last = network.layers[-1]
        last.bias[0], last.bias[1] = 1, -1.6 + 0.3 * size
        last.weight *= 0.3
    # A prompt's three masks pass or fail largely together, which leaves gaps in the union.
    head = decoder.iou_prediction_head.layers[-1]
    head.weight += 3 * head.weight[0].clone()


def _pass_on(layer: nn.Linear, channels: Tensor, gain: float) -> None:
    layer.weight *= 0.2
    layer.weight[torch.arange(len(channels)), channels] += gain
