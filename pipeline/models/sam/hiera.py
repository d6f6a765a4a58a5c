"""SAM 2's image encoder: a Hiera of four stages, and the neck that joins them.

Each stage after the first halves the grid, by pooling its first block's queries. As in encoder.py,
window padding is added after the input projection and dropped before the output one. Grids are
(rows, columns, width).
"""

from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor, nn
from torch.nn.functional import interpolate, scaled_dot_product_attention

from pipeline.models.devices.runtime import linear
from pipeline.models.sam.checkpoint import CHANNELS
from pipeline.models.sam.encoder import apply, padded_with_bias

SIDE, STRIDE = 1024, 32  # the input's side in training, and the pixels to a cell of the last stage


@dataclass(frozen=True)
class HieraShape:
    width: int  # this and the heads double with each stage
    heads: int
    stages: tuple[int, ...]
    global_blocks: tuple[int, ...]
    windows: tuple[int, ...] = (8, 4, 14, 7)
    background: int = 7  # the side of the coarse table of positions


class Block(nn.Module):
    def __init__(self, before: int, width: int, heads: int, window: int | None) -> None:
        super().__init__()
        self.heads, self.window = heads, window
        self.norm1, self.norm2 = nn.LayerNorm(before, 1e-6), nn.LayerNorm(width, 1e-6)
        self.attn = nn.ModuleDict(
            {"qkv": nn.Linear(before, 3 * width), "proj": nn.Linear(width, width)}
        )
        self.mlp = nn.ModuleDict(
            {"lin1": nn.Linear(width, 4 * width), "lin2": nn.Linear(4 * width, width)}
        )
        self.proj = nn.Linear(before, width) if before != width else None

    def forward(self, grid: Tensor, piece: int) -> Tensor:
        """Work through the grid in bands of whole windows, of about `piece` numbers."""
        rows, columns, _ = grid.shape
        window = (self.window,) * 2 if self.window else (rows, columns)
        band = window[0] * columns * 4 * self.norm2.weight.numel()
        bands = grid.split(window[0] * max(1, piece // band))
        return torch.cat([self._band(band, window) for band in bands])

    def _band(self, band: Tensor, window: tuple[int, ...]) -> Tensor:
        normed = self.norm1(band)
        if self.proj is not None:
            band = _pooled(apply(self.proj, normed)).float()
        band = band + apply(self.attn["proj"], self._attend(normed, window, band.shape))
        hidden = torch.ops.aten.gelu_(apply(self.mlp["lin1"], self.norm2(band)))
        return band.add_(apply(self.mlp["lin2"], hidden))

    def _attend(self, band: Tensor, window: tuple[int, ...], shape: torch.Size) -> Tensor:
        layer = self.attn["qkv"]
        projected = padded_with_bias(apply(layer, band), layer, window)
        down, across = len(projected) // window[0], projected.shape[1] // window[1]

        def by_window(grid: Tensor) -> Tensor:
            split = grid.unflatten(2, (self.heads, -1)).unflatten(1, (across, -1))
            split = split.unflatten(0, (down, -1)).permute(0, 2, 1, 3, 4, 5)
            return split.flatten(2, 3).flatten(0, 1).transpose(1, 2)

        queries, keys, values = projected.chunk(3, 2)
        queries = queries if self.proj is None else _pooled(queries)
        mixed = scaled_dot_product_attention(by_window(queries), by_window(keys), by_window(values))
        mixed = mixed.transpose(1, 2).reshape(down, across, len(queries) // down, -1)
        return mixed.transpose(1, 2).reshape(queries.shape)[: shape[0], : shape[1]]


class Hiera(nn.Module):
    """Sums, norms and the neck stay in fp32."""

    img_size = SIDE

    def __init__(self, shape: HieraShape) -> None:
        super().__init__()
        self.shape = shape
        self.patch_embed = nn.Conv2d(3, shape.width, 7, stride=4, padding=3)
        self.pos_embed, self.pos_embed_window = (
            nn.Parameter(torch.zeros(1, shape.width, side, side))
            for side in (shape.background, shape.windows[0])
        )
        self.blocks, self._ends = nn.ModuleList(), set(accumulate(shape.stages))
        for stage, depth in enumerate(shape.stages):
            for index in range(depth):
                # A stage's first block still sees the grid of the stage before.
                seen = stage if index else max(stage - 1, 0)
                window = None if len(self.blocks) in shape.global_blocks else shape.windows[seen]
                widths = shape.width << seen, shape.width << stage
                self.blocks.append(Block(*widths, shape.heads << stage, window))
        self.neck = nn.ModuleList(nn.Conv2d(shape.width << n, CHANNELS, 1) for n in (3, 2, 1, 0))
        self.conv_s0, self.conv_s1 = (nn.Conv2d(CHANNELS, CHANNELS // n, 1) for n in (8, 4))
        self.no_memory = nn.Parameter(torch.zeros(1, 1, CHANNELS))

    def narrow(self, dtype: torch.dtype) -> None:
        for layer in self.blocks.modules():
            if isinstance(layer, nn.Linear):
                layer.to(dtype)

    def forward(self, image: Tensor, piece: int) -> list[Tensor]:
        """From (1, 3, height, width): the embedding, and maps at twice and four times its size."""
        grid = self.patch_embed(image.contiguous(memory_format=torch.channels_last))
        grid = self._positions(*grid.shape[2:]).add_(grid[0].permute(1, 2, 0))
        stages = []
        for count, block in enumerate(self.blocks, 1):
            grid = block(grid, piece)
            if count in self._ends:
                stages.append(grid)
        coarse = _project(stages[3], self.neck[0]).repeat_interleave(2, 0).repeat_interleave(2, 1)
        maps = (
            _project(stages[2], self.neck[1]) + coarse + self.no_memory,
            _project(stages[1], self.neck[2], self.conv_s1),
            _project(stages[0], self.neck[3], self.conv_s0),
        )
        return [grid.permute(2, 0, 1) for grid in maps]

    def _positions(self, rows: int, columns: int) -> Tensor:
        """A smaller input takes the top left of those that the network was trained with."""
        window, side = self.pos_embed_window[0].permute(1, 2, 0), self.pos_embed.shape[2]
        # Resizing is linear, and far quicker as a matrix for each axis.
        impulses = torch.eye(side, device=window.device)[None, None]
        resize = interpolate(impulses, (SIDE // 4, side), mode="bicubic")[0, 0]
        wide = resize[:columns] @ self.pos_embed[0].permute(1, 2, 0)
        coarse = (resize[:rows] @ wide.flatten(1)).view(rows, columns, -1)
        return coarse.add_(window.tile(rows // len(window), columns // len(window), 1))


def _project(grid: Tensor, *layers: nn.Module) -> Tensor:
    """1×1 convolutions in a row are one, and that is far narrower."""
    weight = layers[0].get_parameter("weight").flatten(1)
    bias: Tensor = layers[0].get_parameter("bias")
    for layer in layers[1:]:
        later = layer.get_parameter("weight").flatten(1)
        weight, bias = later @ weight, later @ bias + layer.get_parameter("bias")
    return linear(grid, weight, bias)


def _pooled(grid: Tensor) -> Tensor:
    rows = torch.maximum(grid[::2], grid[1::2])
    return torch.maximum(rows[:, ::2], rows[:, 1::2])
