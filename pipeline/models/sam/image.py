"""The image inside SAM's decoder, for each prompt, without ever forming it.

A layer adds to each position a mix of 56 vectors (8 heads × 7 tokens) and normalises it. So before
the norm's gain and bias, a prompt's (positions, channels) image is

    X = s ⊙ (B + Wᵀ V)

where the base B is the same for all prompts, V has 56 rows for each layer so far, W holds their
weights, and s is a factor for each position. B and V are kept centred, so the norm needs only

    |Bₙ + Wₙᵀ V|² = |Bₙ|² + Wₙ · (2 V Bₙ + V Vᵀ Wₙ).

Every product with B is made once a frame, since a head's vectors all lie in one small basis.
Tensors are (heads, tokens, prompts, ...), which is a stack of matrices both by head and by prompt.
"""

from dataclasses import dataclass

import torch
from segment_anything.modeling.transformer import TwoWayAttentionBlock
from torch import Tensor, nn
from torch.nn.functional import pad


@dataclass(frozen=True)
class Projection:
    """A linear layer on a normalised image. Each part is (heads, head width, ...)."""

    matrix: Tensor  # with the norm's gain
    of_base: Tensor
    rest: Tensor  # the layer's output where X is zero


class Base:
    """What all prompts share of the image that `layer` leaves."""

    def __init__(self, layer: TwoWayAttentionBlock, before: "Base | Tensor") -> None:
        attention, self.norm = layer.cross_attn_image_to_token, layer.norm4
        self._heads, bias = attention.num_heads, attention.out_proj.bias
        earlier = []
        if isinstance(before, Base):
            gain, bias = before.norm.weight, bias + before.norm.bias
            earlier, image = [before.basis * gain], before.image * gain
        else:
            image = before
        # Each head's weights sum to one, so the heads can carry the bias between them.
        shares = (bias / self._heads).expand(self._heads, 1, -1)
        basis = torch.cat([self._by_head(attention.out_proj.weight.T), shares], 1)
        self.image: Tensor = _centred(image)
        self.basis: Tensor = _centred(torch.cat([*earlier, basis]))
        self.squares = self.image.square().sum(1)
        self.overlaps = 2 * self.basis @ self.image.T

    def project(self, layer: nn.Linear, positions: Tensor | None = None) -> Projection:
        matrix = layer.weight * self.norm.weight
        rest = layer(self.norm.bias[None] if positions is None else self.norm.bias + positions)
        return Projection(*map(self._by_head, (matrix, matrix @ self.image.T, rest.T.contiguous())))

    def _by_head(self, rows: Tensor) -> Tensor:
        return rows.unflatten(0, (self._heads, -1))


@dataclass(frozen=True)
class PromptedImage:
    base: Base
    coefficients: Tensor  # V in the base's basis: (heads of all layers, tokens, prompts, basis)
    vectors: Tensor  # V: (prompts, vectors, channels)
    weights: Tensor  # W: (vectors, prompts, positions)
    scale: Tensor  # s: (prompts, positions)

    @classmethod
    def written(
        cls, base: Base, mix: Tensor, values: Tensor, before: "PromptedImage | None"
    ) -> "PromptedImage":
        """Add to each position its `mix` of the tokens' `values`, and normalise it."""
        coefficients, weights = pad(values, (0, 1), value=1), mix.flatten(0, 1)
        if before is not None:
            coefficients = torch.cat([before.coefficients, coefficients])
            weights = torch.cat([before.weights, weights.div_(before.scale)])
        vectors = _by_prompt(by_head(coefficients, base.basis))
        terms = by_head(coefficients, base.overlaps)
        _by_prompt(terms).baddbmm_(vectors @ vectors.mT, weights.transpose(0, 1))
        squares = terms.flatten(0, 1).mul_(weights).sum(0).add_(base.squares).clamp_(min=0)
        eps = base.norm.eps / (1 if before is None else before.scale.square())
        return cls(
            base, coefficients, vectors, weights, (squares / vectors.shape[2] + eps).rsqrt_()
        )

    def __getitem__(self, prompts: Tensor) -> "PromptedImage":
        parts = self.coefficients[:, :, prompts], self.vectors[prompts], self.weights[:, prompts]
        return PromptedImage(self.base, *parts, self.scale[prompts])

    def scores(self, probes: Tensor, projection: Projection) -> Tensor:
        """Each probe times the projection of each position."""
        varying = by_head(probes, projection.of_base)
        on_vectors = _by_prompt(by_head(probes, projection.matrix)) @ self.vectors.mT
        _by_prompt(varying).baddbmm_(on_vectors, self.weights.transpose(0, 1))
        return by_head(probes, projection.rest).addcmul_(varying, self.scale)

    def means(self, shares: Tensor, projection: Projection) -> Tensor:
        """The projection, averaged over the positions by `shares`, which this uses up."""
        shares = shares.mul_(self.scale)
        mixed = _by_prompt(shares) @ self.weights.permute(1, 2, 0) @ self.vectors
        mixed = mixed.transpose(0, 1).unflatten(0, shares.shape[:2])
        means = by_head(shares, projection.of_base.mT) + by_head(mixed, projection.matrix.mT)
        return means + projection.rest.mT[:, None]


def by_head(rows: Tensor, matrices: Tensor) -> Tensor:
    """(heads, tokens, prompts, m) times (heads, m, n)."""
    return torch.bmm(rows.flatten(1, 2), matrices).unflatten(1, rows.shape[1:3])


def _by_prompt(values: Tensor) -> Tensor:
    return values.flatten(0, 1).transpose(0, 1)


def _centred(rows: Tensor) -> Tensor:
    return rows - rows.mean(-1, keepdim=True)
