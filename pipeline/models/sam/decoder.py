"""SAM's mask decoder for prompts of one point or one box, rearranged for speed by exact algebra.

A prompt has 7 tokens and the image has 4,096 positions. The stock decoder copies the image for each
prompt, and projects each copy. Here the image is projected once a frame, and a prompt keeps only
what it added, as image.py explains. Upscaling is in `dtype`, and all else in fp32.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from segment_anything.modeling import Sam
from segment_anything.modeling.transformer import Attention
from torch import Tensor, nn
from torch.nn.functional import layer_norm

from pipeline.models.devices.runtime import linear
from pipeline.models.sam.image import Base, Projection, PromptedImage, by_head

# The tokens are IoU, single mask, three alternative masks, point and padding.
OUTPUT_TOKENS = [0, 2, 3, 4]
MASKS_PER_PROMPT = 3
# A box is answered by the single mask. SAM 2 takes the best alternative if that is not steady: if
# cuts this far above and below zero have a lower IoU than this.
STEADY_OFFSET, STEADY_IOU = 0.05, 0.98
UPSCALING = 4


@dataclass(frozen=True)
class Prepared:
    """The part of decoding that a frame's prompts share."""

    image: Tensor  # the last base, through the first upscaling: (positions, channels)
    keys: Tensor  # this and the next two, of the first layer: (heads, head width, positions)
    values: Tensor
    queries: Tensor
    bases: tuple[Base, ...] = ()
    second: tuple[Projection, ...] = ()  # keys, values and queries
    final: tuple[Projection, ...] = ()  # keys and values
    grid: tuple[int, ...] = ()  # rows and columns
    fine: tuple[Tensor, ...] = ()  # what SAM 2 adds after each upscaling: (positions, channels)


@dataclass(frozen=True)
class Attended:
    """The image as each prompt leaves it."""

    frame: Prepared
    image: PromptedImage

    def __getitem__(self, prompts: Tensor) -> "Attended":
        return Attended(self.frame, self.image[prompts])


class Decoder:
    def __init__(self, sam: Sam, dtype: torch.dtype) -> None:
        self._prompts, self._network, self._dtype = sam.prompt_encoder, sam.mask_decoder, dtype
        transformer = self._network.transformer
        self._first, self._second = transformer.layers
        self._final = transformer.final_attn_token_to_image
        self._heads = transformer.num_heads
        self._positions = self._prompts.get_dense_pe()[0]
        self._object_token = getattr(self._network, "obj_score_token", None)  # only in SAM 2
        first, self._upscaling_norm, _, second, _ = self._network.output_upscaling
        (weight, bias), norm = _as_linear(first), self._second.norm4
        self._first_upscaling = weight * norm.weight, (weight @ norm.bias + bias).to(dtype)
        self._second_upscaling = [part.to(dtype) for part in _as_linear(second)]

    def prepare(self, embedding: Tensor, fine: Sequence[Tensor] = ()) -> Prepared:
        _, rows, columns = embedding.shape
        image = (embedding.flatten(1).T + self._prompts.no_mask_embed.weight).contiguous()
        positions = self._positions[:, :rows, :columns].flatten(1).T
        placed = image + positions
        first = Base(self._first, image)
        last = Base(self._second, first)

        def project(layer: nn.Linear, rows: Tensor) -> Tensor:
            return layer(rows).T.unflatten(0, (self._heads, -1)).contiguous()

        def for_reading(base: Base, attention: Attention) -> tuple[Projection, Projection]:
            return base.project(attention.k_proj, positions), base.project(attention.v_proj)

        return Prepared(
            (last.image @ self._first_upscaling[0].T).to(self._dtype),
            keys=project(self._first.cross_attn_token_to_image.k_proj, placed),
            values=project(self._first.cross_attn_token_to_image.v_proj, image),
            queries=project(self._first.cross_attn_image_to_token.q_proj, placed),
            bases=(first, last),
            second=(
                *for_reading(first, self._second.cross_attn_token_to_image),
                first.project(self._second.cross_attn_image_to_token.q_proj, positions),
            ),
            final=for_reading(last, self._final),
            grid=(rows, columns),
            fine=tuple(_by_cell(part, rows).to(self._dtype) for part in fine),
        )

    def attend(self, frame: Prepared, points: Tensor) -> tuple[Tensor, Attended]:
        """For (prompts, 2) points or (prompts, 4) boxes: the output tokens, and the image as each
        prompt leaves it."""
        start = self._embed(points)

        layer = self._first
        read, write = layer.cross_attn_token_to_image, layer.cross_attn_image_to_token
        tokens = layer.norm1(layer.self_attn(start, start, start))
        shares = by_head(self._probes(read.q_proj, tokens + start), frame.keys).softmax(-1)
        tokens = layer.norm2(tokens + _joined(read, by_head(shares, frame.values.mT)))
        tokens = layer.norm3(tokens + layer.mlp(tokens))
        mix = by_head(self._probes(write.k_proj, tokens + start), frame.queries).softmax(1)
        image = PromptedImage.written(frame.bases[0], mix, self._split(write.v_proj(tokens)), None)

        layer, (keys, values, queries) = self._second, frame.second
        read, write = layer.cross_attn_token_to_image, layer.cross_attn_image_to_token
        placed = tokens + start
        tokens = layer.norm1(tokens + layer.self_attn(placed, placed, tokens))
        tokens = layer.norm2(tokens + self._read(read, tokens + start, image, keys, values))
        tokens = layer.norm3(tokens + layer.mlp(tokens))
        mix = image.scores(self._probes(write.k_proj, tokens + start), queries).softmax(1)
        image = PromptedImage.written(frame.bases[1], mix, self._split(write.v_proj(tokens)), image)

        wanted = OUTPUT_TOKENS if points.shape[1] == 2 else list(range(2 + MASKS_PER_PROMPT))
        tokens, start = tokens[:, wanted], start[:, wanted]
        tokens = tokens + self._read(self._final, tokens + start, image, *frame.final)
        return self._network.transformer.norm_final_attn(tokens), Attended(frame, image)

    def predicted_iou(self, tokens: Tensor) -> Tensor:
        """Give the predicted IoU of each prompt's masks, as (prompts, 3)."""
        return self._network.iou_prediction_head(tokens[:, 0])[:, 1:]

    def logits(self, tokens: Tensor, image: Attended, cells: tuple[int, int]) -> Tensor:
        """(prompts, masks, 4·rows, 4·columns) for the top left `cells`; the rest is padding."""
        count, (rows, columns), factors = len(tokens), cells, image.image
        masks = tokens.shape[1] - 1
        networks = self._network.output_hypernetworks_mlps[-masks:]
        filters = [network(tokens[:, index]) for index, network in enumerate(networks, 1)]

        def visible(values: Tensor) -> Tensor:
            return values.unflatten(-2, image.frame.grid)[..., :rows, :columns, :].flatten(-3, -2)

        base, fine = visible(image.frame.image), [visible(part) for part in image.frame.fine]
        by_prompt = (
            torch.stack(filters, 1),
            visible(factors.weights.permute(1, 2, 0)),
            factors.vectors @ self._first_upscaling[0].T,
            visible(factors.scale[..., None]),
        )
        # One prompt's upscaled image is already as much as a CPU's cache holds.
        step = 1 if tokens.is_cpu else count
        parts = zip(*(part.split(step) for part in by_prompt), strict=True)
        logits = torch.cat([self._draw(base, fine, *part) for part in parts]).float()
        nested = logits.view(count, masks, rows, columns, 2, 2, 2, 2)
        return nested.permute(0, 1, 2, 4, 6, 3, 5, 7).flatten(5).flatten(2, 4)

    def box_logits(
        self, frame: Prepared, boxes: Tensor, cells: tuple[int, int]
    ) -> tuple[Tensor, Tensor]:
        """For each box, its one mask as in `logits`, and that mask's predicted IoU."""
        tokens, image = self.attend(frame, boxes)
        logits = self.logits(tokens, image, cells)
        scores = self._network.iou_prediction_head(tokens[:, 0])
        chosen = torch.zeros(len(boxes), dtype=torch.long, device=boxes.device)
        if self._object_token is not None:
            inner, outer = (
                (logits[:, 0] > cut).sum((1, 2)) for cut in (STEADY_OFFSET, -STEADY_OFFSET)
            )
            chosen = chosen.where(inner >= STEADY_IOU * outer, 1 + scores[:, 1:].argmax(1))
        each = torch.arange(len(boxes), device=boxes.device)
        return logits[each, chosen], scores[each, chosen]

    def _draw(
        self,
        base: Tensor,
        fine: Sequence[Tensor],
        filters: Tensor,
        weights: Tensor,
        vectors: Tensor,
        scale: Tensor,
    ) -> Tensor:
        """Upscale twice, and filter: (prompts, masks, 16·positions)."""
        dtype, norm = self._dtype, self._upscaling_norm
        constant = self._first_upscaling[1] + fine[0] if fine else self._first_upscaling[1]
        pixels = torch.addcmul(constant, base, scale.to(dtype))
        pixels.baddbmm_((weights * scale).to(dtype), vectors.to(dtype))
        gain, bias = norm.weight.to(dtype), norm.bias.to(dtype)
        pixels = layer_norm(pixels.unflatten(-1, (4, -1)), gain.shape, gain, bias, norm.eps)
        pixels = linear(torch.ops.aten.gelu_(pixels), *self._second_upscaling)
        pixels = torch.ops.aten.gelu_(
            pixels.add_(fine[1].view(pixels.shape[1:])) if fine else pixels
        )
        return filters.to(dtype) @ pixels.unflatten(-1, (4, -1)).flatten(1, -2).mT

    def _embed(self, points: Tensor) -> Tensor:
        if points.shape[1] == 2:
            labels = torch.ones(len(points), 1, device=points.device)
            prompts, _ = self._prompts(points=(points[:, None], labels), boxes=None, masks=None)
        else:
            prompts, _ = self._prompts(points=None, boxes=points, masks=None)
        outputs = torch.cat([self._network.iou_token.weight, self._network.mask_tokens.weight])
        tokens = [outputs, prompts]
        if self._object_token is not None:
            # Attention is blind to the tokens' order, so what SAM 2 adds can come last.
            padding = [self._prompts.not_a_point_embed.weight] if points.shape[1] == 4 else []
            tokens += [self._object_token.weight, *padding]
        return torch.cat([part.expand(len(points), -1, -1) for part in tokens], 1)

    def _read(
        self,
        layer: Attention,
        tokens: Tensor,
        image: PromptedImage,
        keys: Projection,
        values: Projection,
    ) -> Tensor:
        shares = image.scores(self._probes(layer.q_proj, tokens), keys).softmax(-1)
        return _joined(layer, image.means(shares, values))

    def _probes(self, projection: nn.Linear, tokens: Tensor) -> Tensor:
        """The tokens' scaled half of the scores."""
        probes = self._split(projection(tokens))
        return probes * probes.shape[-1] ** -0.5

    def _split(self, tokens: Tensor) -> Tensor:
        """(prompts, tokens, channels) to (heads, tokens, prompts, head width)."""
        return tokens.unflatten(2, (self._heads, -1)).permute(2, 1, 0, 3).contiguous()


def _joined(attention: Attention, heads: Tensor) -> Tensor:
    return attention.out_proj(heads.permute(2, 1, 0, 3).flatten(2))


def _by_cell(fine: Tensor, rows: int) -> Tensor:
    """Order a finer map as the upscaling does: each cell, its quarters, and theirs."""
    grid = fine.permute(1, 2, 0)
    while len(grid) > rows:
        grid = grid.unflatten(1, (-1, 2)).unflatten(0, (-1, 2)).transpose(1, 2).flatten(2)
    return grid.flatten(0, 1)


def _as_linear(layer: nn.ConvTranspose2d) -> tuple[Tensor, Tensor]:
    """A 2×2 transposed convolution of stride 2 maps each pixel to four, on its own."""
    assert layer.bias is not None
    return layer.weight.permute(2, 3, 1, 0).flatten(0, 2).contiguous(), layer.bias.repeat(4)
