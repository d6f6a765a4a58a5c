"""What the torch models share: number formats, a quick linear layer, and batches that fit."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn import functional

from pipeline.errors import InputError
from pipeline.models.devices.selection import card_of

log = logging.getLogger(__name__)
T = TypeVar("T")

DTYPES = {"fp32": torch.float32, "bf16": torch.bfloat16, "fp16": torch.float16}
# The first compute capability at which NVIDIA's cards compute faster in each.
FIRST_FAST_CARD = {"bf16": (8, 0), "fp16": (7, 0)}
# MPS, the CPU's allocator and mmap raise a plain RuntimeError. So do cuBLAS and cuDNN, which on a
# full card find no room for a workspace, and do not always say so.
_NO_MEMORY = re.compile(
    r"out of memory|(can't|cannot) allocate memory|CU(BLAS|DNN)_STATUS_ALLOC_FAILED"
    r"|CUDNN_STATUS_INTERNAL_ERROR|unable to find (an engine|a valid cuDNN algorithm)",
    re.IGNORECASE,
)


def choose_dtype(precision: str, device: str, role: str) -> torch.dtype:
    """Give the type for `precision`, with a warning if the device would have to emulate it."""
    keep_fp32_exact(device)
    if precision == "auto":
        return torch.bfloat16 if has_fast_bf16(device) else torch.float32
    if is_emulated(precision, device):
        log.warning(
            "%s has no fast %s arithmetic, so %s.precision=fp32 is quicker and more exact",
            "this CPU" if device == "cpu" else f"{device} ({card_of(device)})",
            precision,
            role,
        )
    return DTYPES[precision]


def keep_fp32_exact(device: str) -> None:
    """Switch TF32 off for the process. It is cuDNN's default, and keeps 10 of fp32's 23 bits."""
    if device.startswith("cuda"):
        torch.backends.cudnn.allow_tf32 = torch.backends.cuda.matmul.allow_tf32 = False


def is_emulated(precision: str, device: str) -> bool:
    if precision == "fp32":
        return False
    if device == "cpu":
        query = f"_is_mkldnn_{precision}_supported"
        return not (torch.backends.mkldnn.is_available() and getattr(torch.ops.mkldnn, query)())
    card = card_of(device)
    return card is not None and card.capability < FIRST_FAST_CARD[precision]


class Batcher:
    """Runs work in batches, and halves their size for good whenever the device runs out."""

    def __init__(self, size: int, name: str) -> None:
        self.size = size
        self._name = name

    def run(self, work: Callable[[int], T]) -> T:
        """Call `work(size)`, which must be safe to repeat."""
        while True:
            try:
                return work(self.size)
            except RuntimeError as error:
                if not is_out_of_memory(error):
                    raise
            # Outside the handler, so that the traceback no longer holds the failed batch.
            torch.cuda.empty_cache()
            if self.size == 1:
                raise _too_big(self._name)
            self.size //= 2
            log.warning("%s ran out of memory; trying batches of %d", self._name, self.size)

    def map(self, work: Callable[[slice], T], count: int) -> Iterator[T]:
        """Call `work` on consecutive slices of `count` items."""
        done = 0

        def next_batch(size: int) -> T:
            return work(slice(done, done + size))

        while done < count:
            result = self.run(next_batch)
            done += self.size
            yield result

    def each(self, work: Callable[[Sequence[Any]], list[T]], items: Sequence[Any]) -> list[T]:
        """Give a result for each item, from `work` on a few of them at a time."""
        return list(chain.from_iterable(self.map(lambda some: work(items[some]), len(items))))


@contextmanager
def fitting(name: str) -> Iterator[None]:
    """Report a lack of device memory in work that cannot be split, such as loading weights."""
    try:
        yield
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise _too_big(name) from error
        raise


def require_finite(values: torch.Tensor, role: str) -> None:
    """NaN fails every threshold, so unchecked it would pass for a frame with nothing in it."""
    if not values.isfinite().all():
        raise InputError(
            f"the {role}'s output is not finite: its weights are damaged, "
            "or it overflows at this precision and needs fp32"
        )


def is_out_of_memory(error: BaseException) -> bool:
    said = _NO_MEMORY.search(str(error))
    return isinstance(error, torch.OutOfMemoryError | MemoryError) or bool(said)


def has_fast_bf16(device: str) -> bool:
    # oneDNN also has bf16 kernels for processors that lack the instructions, and they gain nothing.
    native = torch.cpu._is_avx512_bf16_supported() if device == "cpu" else card_of(device)
    return bool(native) and not is_emulated("bf16", device)


def _too_big(name: str) -> InputError:
    return InputError(
        f"{name} does not fit in the device's memory: free the device, "
        "or choose a smaller model, half precision or device=cpu"
    )


def linear(rows: Tensor, weight: Tensor, bias: Tensor | None) -> Tensor:
    """As `torch.nn.functional.linear`."""
    if not (rows.is_cpu and torch.backends.mkldnn.is_available()):
        return functional.linear(rows, weight, bias)
    # A product goes to MKL and a convolution to oneDNN, which is twice as fast on AMD processors.
    # The dilation changes nothing for a 1×1 kernel, but keeps that route on a single thread too.
    picture = rows.reshape(1, 1, -1, rows.shape[-1]).permute(0, 3, 1, 2)
    result = functional.conv2d(picture, weight[:, :, None, None], bias, dilation=2)
    return result.permute(0, 2, 3, 1).reshape(*rows.shape[:-1], -1)
