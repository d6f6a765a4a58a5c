"""A rough time for a frame, from a built-in model's size, without building it."""

from pipeline.models.operations import CORE
from pipeline.models.spec import ModelSpec

# Operations a second in fp32. These are not measured: they are about half of what the makers state.
MULTIPROCESSOR, APPLE_GPU = 130e9, 1.5e12


def rough_seconds(spec: ModelSpec, device: str, size: tuple[int, int], cores: int) -> float | None:
    """None for a plug-in. `size` is the frame's."""
    if not (spec.built_in and spec.built_in.work):
        return None
    work = spec.built_in.work(spec.options, spec.weights, size)
    return work / (_speed(device, cores) if spec.uses_torch else CORE)


def _speed(device: str, cores: int) -> float:
    if not device.startswith("cuda"):
        return APPLE_GPU if device == "mps" else CORE * cores
    import torch

    # A probe would leave this process holding the card, which a site may allow only one to do.
    return MULTIPROCESSOR * int(torch.cuda.get_device_properties(device).multi_processor_count)
