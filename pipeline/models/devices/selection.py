"""Choosing and preparing the device that the models run on. `cpu` does not import torch."""

import ctypes
import logging
import platform
import re
import warnings
from contextlib import suppress
from pathlib import Path

from pipeline.errors import InputError
from pipeline.models.devices import nvidia

log = logging.getLogger(__name__)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def choose_device(requested: str) -> str:
    """The device for one worker. `auto` prefers CUDA, then MPS, then the CPU."""
    return available_devices(requested)[0]


def available_devices(requested: str) -> list[str]:
    """Every device that `requested` covers: `auto` and `cuda` give one entry for each usable GPU.

    A machine whose NVIDIA cards are all unusable is refused, since its CPU would take weeks.
    """
    devices, remarks = survey(requested)
    for remark in remarks:
        log.warning("%s", remark)
    return devices


def survey(requested: str) -> tuple[list[str], list[str]]:
    """As `available_devices`, with its warnings returned."""
    if not re.fullmatch(r"auto|cpu|mps|cuda(:[0-9]+)?", requested):
        raise InputError(f"device={requested}: expected auto, cpu, mps, cuda or cuda:N")
    if requested == "cpu":
        return ["cpu"], []
    import torch

    mps = ["mps"] if torch.backends.mps.is_available() else []
    if requested == "mps":
        if not mps:
            raise InputError("device=mps: this machine has no Apple GPU; use device=auto or cpu")
        return mps, []
    # Torch's own warning of an old driver names no remedy.
    with warnings.catch_warnings(action="ignore"):
        count = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if count:
        return _usable([f"cuda:{index}" for index in range(count)], requested)
    if driver := nvidia.read_driver():
        raise _unusable(requested, _driver_fault(driver))
    if requested != "auto":
        cause = (
            "no CUDA GPU is visible (check nvidia-smi and CUDA_VISIBLE_DEVICES)"
            if torch.backends.cuda.is_built()
            else f"torch {torch.__version__} was built without CUDA"
        )
        raise InputError(f"device={requested}: {cause}; use device=auto or cpu")
    hidden = (
        "this machine has an NVIDIA card that CUDA does not show, so the models run on the CPU: "
        "check nvidia-smi, CUDA_VISIBLE_DEVICES and, in a container, its --gpus option"
    )
    return mps or ["cpu"], [hidden] if nvidia.has_card() else []


def device_name(device: str) -> str:
    """What kind of hardware it is."""
    if not device.startswith("cuda"):
        return "Apple GPU" if device == "mps" else processor_name()
    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.cuda.get_device_name(device)
    except RuntimeError as error:
        cause = str(error).partition("\n")[0]
        raise _unusable(device, f"CUDA cannot start ({cause}): see what nvidia-smi says") from error


def processor_name() -> str:
    with suppress(OSError):
        if found := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M):
            return found[1]
    return platform.machine()


def card_of(device: str) -> nvidia.Card | None:
    """The NVIDIA card behind `device`, if torch can tell."""
    if not device.startswith("cuda"):
        return None
    import torch

    if torch.version.hip:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            name = torch.cuda.get_device_name(device)
            return nvidia.Card(name, torch.cuda.get_device_capability(device))
    except (RuntimeError, AssertionError):  # The first use of the card reports the cause.
        return None


def _usable(gpus: list[str], requested: str) -> tuple[list[str], list[str]]:
    """Torch counts the cards that it has no kernels for, and fails only at their first use."""
    import torch

    if ":" in requested:
        index = int(requested.removeprefix("cuda:"))
        if index >= len(gpus):
            raise InputError(f"device={requested}: there is no such GPU; choose {', '.join(gpus)}")
        gpus = [gpus[index]]
    kernels = torch.cuda.get_arch_list()
    unfit = {
        gpu: card for gpu in gpus if kernels and (card := card_of(gpu)) and not card.runs(kernels)
    }
    faults = [
        f"torch {torch.__version__} has no kernels for {gpu} ({card})"
        for gpu, card in unfit.items()
    ]
    if usable := [gpu for gpu in gpus if gpu not in unfit]:
        return usable, [f"{fault}, so it is passed over" for fault in faults]
    driver = nvidia.read_driver()
    remedy = nvidia.remedy(driver.cuda[0] if driver else _torch_cuda(), list(unfit.values()))
    raise _unusable(requested, f"{'; '.join(faults)}: {remedy}")


def _driver_fault(driver: nvidia.Driver) -> str:
    """Why torch sees no card although there is a driver, and what to do."""
    import torch

    cards = f" ({'; '.join(map(str, driver.cards))})" if driver.cards else ""
    remedy, needed = nvidia.remedy(driver.cuda[0], driver.cards), _torch_cuda()
    if not needed:
        return (
            f"this machine has an NVIDIA card{cards} and {driver}, "
            f"but torch {torch.__version__} was built without CUDA: {remedy}"
        )
    if 0 < driver.cuda[0] < needed:
        first = nvidia.FIRST_DRIVER.get(needed)
        return (
            f"this machine's GPU{cards} cannot be used, as {driver} and torch {torch.__version__} "
            f"needs CUDA {needed}{f' (driver {first} or later)' if first else ''}: {remedy}"
        )
    code = f" (CUDA error {driver.error})" if driver.error else ""
    return (
        f"{driver}, but torch cannot start it{code}: see what nvidia-smi says, "
        "and restart the machine if the driver has just been updated"
    )


def _torch_cuda() -> int:
    """The major version that torch was built for, or 0."""
    import torch

    return int((torch.version.cuda or "0").partition(".")[0])


def _unusable(requested: str, fault: str) -> InputError:
    return InputError(f"device={requested}: {fault}. To run without the GPU, add device=cpu")


def keep_freed_memory() -> None:
    """Have glibc keep up to 256 MiB of this process's freed memory for reuse.

    Otherwise it hands each large tensor back to the kernel, and faulting the next one in can take
    longer than computing it.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)  # the most that it accepts
        libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
