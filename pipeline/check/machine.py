"""What a bug report needs to know of this machine. Nothing here names a user or a host."""

import os
import platform
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from pipeline.features.executors.local import usable_cores
from pipeline.models.devices import nvidia
from pipeline.models.devices.selection import processor_name

LIBRARIES = ("torchvision", "segment-anything", "ultralytics", "transformers", "numpy", "dvc")


def describe_machine() -> Iterator[tuple[str, str]]:
    import torch

    system = f"{platform.system()} {platform.release()} {platform.machine()}"
    yield "Release", f"{version('aoi-curves')}, Python {platform.python_version()}, {system}"
    yield "Libraries", ", ".join(_versions())
    kernels = " ".join(torch.cuda.get_arch_list())
    build = f"for CUDA {torch.version.cuda}" if torch.version.cuda else "without CUDA"
    yield "Torch", f"{torch.__version__}, built {build}{f' ({kernels})' if kernels else ''}"
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    yield "CPU", f"{processor_name()}, {usable_cores()} cores, {memory / 1e9:.0f} GB"
    driver = nvidia.read_driver()
    yield "Driver", "; ".join(map(str, [driver, *driver.cards])) if driver else "none from NVIDIA"
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        yield "", f"CUDA_VISIBLE_DEVICES={visible}"


def peak_memory() -> int:
    """The most bytes that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _versions() -> Iterator[str]:
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            yield f"{name} {version(name)}"
