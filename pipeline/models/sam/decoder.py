"""SAM's mask decoder for one-point prompts, rearranged for speed by exact algebra.

A prompt has 7 tokens and the image has 4,096 positions. The stock decoder copies the image for each
prompt, and projects each copy. Here the image is projected once a frame, and a prompt keeps only
what it added, as sam_image.py explains. Upscaling is in `dtype`, and all else in fp32.
"""

from dataclasses import dataclass

import torch
from segment_anything.modeling import Sam
from segment_anything.modeling.transformer import Attention
from torch import Tensor, nn
from torch.nn.functional import layer_norm

from pipeline.models.devices.linear import linear
from pipeline.models.sam.image import Base, Image, Projection, by_head

# The tokens are IoU, single mask, three alternative masks, point and padding.
OUTPUT_TOKENS = [0, 2, 3, 4]
MASKS_PER_PROMPT = 3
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


@dataclass(frozen=True)
class Attended:
    """The image as each prompt leaves it."""

    frame: Prepared
    image: Image

    def __getitem__(self, prompts: Tensor) -> "Attended":
        return Attended(self.frame, self.image[prompts])


class Decoder:
    def __init__(self, sam: Sam, dtype: torch.dtype) -> None:
        self._prompts, self._network, self._dtype = sam.prompt_encoder, sam.mask_decoder, dtype
        transformer = self._network.transformer
        self._first, self._second = transformer.layers
        self._final = transformer.final_attn_token_to_image
        self._heads = transformer.num_heads
        self._grid = self._prompts.image_embedding_size
        self._positions = self._prompts.get_dense_pe()[0].flatten(1).T
        first, self._upscaling_norm, _, second, _ = self._network.output_upscaling
        (weight, bias), norm = _as_linear(first), self._second.norm4
        self._first_upscaling = weight * norm.weight, (weight @ norm.bias + bias).to(dtype)
        self._second_upscaling = [part.to(dtype) for part in _as_linear(second)]

    def prepare(self, embedding: Tensor) -> Prepared:
        image = (embedding.flatten(1).T + self._prompts.no_mask_embed.weight).contiguous()
        positions, placed = self._positions, image + self._positions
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
        )

    def attend(self, frame: Prepared, points: Tensor) -> tuple[Tensor, Attended]:
        """For (prompts, 2) points: the output tokens, and the image as each prompt leaves it."""
        start = self._embed(points)

        layer = self._first
        read, write = layer.cross_attn_token_to_image, layer.cross_attn_image_to_token
        tokens = layer.norm1(layer.self_attn(start, start, start))
        shares = by_head(self._probes(read.q_proj, tokens + start), frame.keys).softmax(-1)
        tokens = layer.norm2(tokens + _joined(read, by_head(shares, frame.values.mT)))
        tokens = layer.norm3(tokens + layer.mlp(tokens))
        mix = by_head(self._probes(write.k_proj, tokens + start), frame.queries).softmax(1)
        image = Image.written(frame.bases[0], mix, self._split(write.v_proj(tokens)), None)

        layer, (keys, values, queries) = self._second, frame.second
        read, write = layer.cross_attn_token_to_image, layer.cross_attn_image_to_token
        placed = tokens + start
        tokens = layer.norm1(tokens + layer.self_attn(placed, placed, tokens))
        tokens = layer.norm2(tokens + self._read(read, tokens + start, image, keys, values))
        tokens = layer.norm3(tokens + layer.mlp(tokens))
        mix = image.scores(self._probes(write.k_proj, tokens + start), queries).softmax(1)
        image = Image.written(frame.bases[1], mix, self._split(write.v_proj(tokens)), image)

        tokens, start = tokens[:, OUTPUT_TOKENS], start[:, OUTPUT_TOKENS]
        tokens = tokens + self._read(self._final, tokens + start, image, *frame.final)
        return self._network.transformer.norm_final_attn(tokens), Attended(frame, image)

    def predicted_iou(self, tokens: Tensor) -> Tensor:
        """(prompts, 3)."""
        return self._network.iou_prediction_head(tokens[:, 0])[:, 1:]

    def logits(self, tokens: Tensor, image: Attended, cells: tuple[int, int]) -> Tensor:
        """(prompts, 3, 4·rows, 4·columns) for the top left `cells`; the rest is padding."""
        count, (rows, columns), factors = len(tokens), cells, image.image
        networks = self._network.output_hypernetworks_mlps
        filters = [networks[index](tokens[:, index]) for index in range(1, MASKS_PER_PROMPT + 1)]

        def visible(values: Tensor) -> Tensor:
            return values.unflatten(-2, self._grid)[..., :rows, :columns, :].flatten(-3, -2)

        base = visible(image.frame.image)
        by_prompt = (
            torch.stack(filters, 1),
            visible(factors.weights.permute(1, 2, 0)),
            factors.vectors @ self._first_upscaling[0].T,
            visible(factors.scale[..., None]),
        )
        # One prompt's upscaled image is already as much as a CPU's cache holds.
        step = 1 if tokens.is_cpu else count
        parts = zip(*(part.split(step) for part in by_prompt), strict=True)
        logits = torch.cat([self._draw(base, *part) for part in parts]).float()
        nested = logits.view(count, MASKS_PER_PROMPT, rows, columns, 2, 2, 2, 2)
        return nested.permute(0, 1, 2, 4, 6, 3, 5, 7).flatten(5).flatten(2, 4)

    def _draw(
        self, base: Tensor, filters: Tensor, weights: Tensor, vectors: Tensor, scale: Tensor
    ) -> Tensor:
        """Upscale twice, and filter: (prompts, 3, 16·positions)."""
        dtype, norm = self._dtype, self._upscaling_norm
        pixels = torch.addcmul(self._first_upscaling[1], base, scale.to(dtype))
        pixels.baddbmm_((weights * scale).to(dtype), vectors.to(dtype))
        gain, bias = norm.weight.to(dtype), norm.bias.to(dtype)
        pixels = layer_norm(pixels.unflatten(-1, (4, -1)), gain.shape, gain, bias, norm.eps)
        pixels = torch.ops.aten.gelu_(linear(torch.ops.aten.gelu_(pixels), *self._second_upscaling))
        return filters.to(dtype) @ pixels.unflatten(-1, (4, -1)).flatten(1, -2).mT

    def _embed(self, points: Tensor) -> Tensor:
        labels = torch.ones(len(points), 1, device=points.device)
        prompts, _ = self._prompts(points=(points[:, None], labels), boxes=None, masks=None)
        outputs = torch.cat([self._network.iou_token.weight, self._network.mask_tokens.weight])
        return torch.cat([outputs.expand(len(points), -1, -1), prompts], 1)

    def _read(
        self, layer: Attention, tokens: Tensor, image: Image, keys: Projection, values: Projection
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


def _as_linear(layer: nn.ConvTranspose2d) -> tuple[Tensor, Tensor]:
    """A 2×2 transposed convolution of stride 2 maps each pixel to four, on its own."""
    assert layer.bias is not None
    return layer.weight.permute(2, 3, 1, 0).flatten(0, 2).contiguous(), layer.bias.repeat(4)
