"""SAM's image encoder, rearranged for speed. The function that it computes is unchanged.

Attention is fused, with the relative positions as its bias. Window padding is added after the
input projection and dropped before the output one. The work is cut into pieces that fit a cache.
"""

import torch
from segment_anything.modeling.image_encoder import Attention, Block, ImageEncoderViT
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from pipeline.models.devices.runtime import linear


class Encoder:
    """Takes over `network`. Sums, norms and the neck stay in fp32, since they overflow fp16."""

    def __init__(self, network: ImageEncoderViT, dtype: torch.dtype) -> None:
        self._network = network
        for block in network.blocks:
            block.attn.to(dtype)
            block.mlp.to(dtype)

    def __call__(self, image: Tensor, piece: int) -> Tensor:
        """(1, 3, height, width) to (channels, rows, columns), in pieces of about `piece` numbers.

        An input smaller than the network's square is its top left, with the rest left out.
        """
        network = self._network
        grid = network.patch_embed(image)[0]
        grid = (grid + network.pos_embed[0, : len(grid), : grid.shape[1]]).contiguous()
        for block in network.blocks:
            self._apply_in_place(block, grid, piece)
        return network.neck(grid[None].permute(0, 3, 1, 2))[0]

    def _apply_in_place(self, block: Block, grid: Tensor, piece: int) -> None:
        rows, columns, width = grid.shape
        window = (block.window_size,) * 2 if block.window_size else (rows, columns)
        for band in grid.split(window[0] * max(1, piece // (window[0] * columns * 3 * width))):
            band += _attention(block.attn, block.norm1(band), window, piece)
        for tokens in grid.view(-1, width).split(max(1, piece // (4 * width))):
            hidden = apply(block.mlp.lin1, block.norm2(tokens))
            tokens += apply(block.mlp.lin2, torch.ops.aten.gelu_(hidden))


def apply(layer: nn.Module, tokens: Tensor) -> Tensor:
    """Run a linear layer at its own precision."""
    assert isinstance(layer, nn.Linear)
    return linear(tokens.to(layer.weight.dtype), layer.weight, layer.bias)


def padded_with_bias(projected: Tensor, layer: nn.Module, window: tuple[int, ...]) -> Tensor:
    """To whole windows. SAM pads with zeros and attends to them. A projected zero is the bias."""
    rows, columns, _ = projected.shape
    whole = rows + -rows % window[0], columns + -columns % window[1]
    if whole == (rows, columns):
        return projected
    padded = layer.get_parameter("bias").repeat(*whole, 1)
    padded[:rows, :columns] = projected
    return padded


def _by_offset(table: Tensor, length: int) -> Tensor:
    """(query, key, channels), from a table whose middle row is for an offset of zero."""
    places = torch.arange(length, device=table.device)
    return table[places[:, None] - places + len(table) // 2]


def _attention(layer: Attention, band: Tensor, window: tuple[int, ...], piece: int) -> Tensor:
    """Attention within each window of a (rows, columns, width) band."""
    (rows, columns, width), (high, wide) = band.shape, window
    down, across, heads = -(-rows // high), -(-columns // wide), layer.num_heads
    projected = padded_with_bias(apply(layer.qkv, band), layer.qkv, window)
    split = projected.view(down, high, across, wide, 3, heads, -1)
    queries, keys, values = split.permute(4, 0, 2, 5, 1, 3, 6).reshape(
        3, down * across * heads, high, wide, -1
    )
    by_row = torch.einsum("gyxc,ykc->gyxk", queries, _by_offset(layer.rel_pos_h, high))
    by_column = torch.einsum("gyxc,xkc->gyxk", queries, _by_offset(layer.rel_pos_w, wide))
    queries, keys, values, by_row, by_column = (
        part.flatten(1, 2).contiguous() for part in (queries, keys, values, by_row, by_column)
    )
    mixed = _biased_attention(queries, keys, values, by_row, by_column, piece // 4)
    mixed = mixed.view(down, across, heads, high, wide, -1).permute(0, 3, 1, 4, 2, 5)
    mixed = mixed.reshape(down * high, across * wide, width)[:rows, :columns]
    return apply(layer.proj, mixed.contiguous())


def _biased_attention(
    queries: Tensor, keys: Tensor, values: Tensor, by_row: Tensor, by_column: Tensor, piece: int
) -> Tensor:
    """Each is (groups, tokens, ...). A key's bias is that of its row plus that of its column."""
    groups, tokens, _ = queries.shape
    group_step, token_step = max(1, piece // tokens**2), max(1, piece // tokens)
    mixed = torch.empty_like(queries)
    for group in range(0, groups, group_step):
        some = slice(group, group + group_step)
        for token in range(0, tokens, token_step):
            part = (some, slice(token, token + token_step))
            bias = (by_row[part][..., None] + by_column[part][..., None, :]).flatten(2)
            mixed[part] = scaled_dot_product_attention(
                queries[part][None], keys[some][None], values[some][None], bias[None]
            )[0]
    return mixed
