"""A linear layer over many rows, by the quickest route that torch offers on each device."""

import torch
from torch import Tensor
from torch.nn import functional


def linear(rows: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """As `torch.nn.functional.linear`."""
    if not (rows.is_cpu and torch.backends.mkldnn.is_available()):
        return functional.linear(rows, weight, bias)
    # A product goes to MKL and a convolution to oneDNN, which is twice as fast on AMD processors.
    # The dilation changes nothing for a 1×1 kernel, but keeps that route on a single thread too.
    picture = rows.reshape(1, 1, -1, rows.shape[-1]).permute(0, 3, 1, 2)
    result = functional.conv2d(picture, weight[:, :, None, None], bias, dilation=2)
    return result.permute(0, 2, 3, 1).reshape(*rows.shape[:-1], -1)
