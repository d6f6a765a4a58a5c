"""What NVIDIA's driver says of this machine, and which build of torch suits that.

`make install` runs this for pip's options before anything is installed, so it needs only the
standard library.
"""

from __future__ import annotations

import argparse
import ctypes
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# The last release that is built for CUDA 12.6 as well. constraints.txt has the same versions.
TORCH_RELEASE = {"torch": "2.14.1", "torchvision": "0.29.1"}
TORCH_INDEX = "https://download.pytorch.org/whl"
# Any driver of a major version of CUDA runs all the builds for it.
FIRST_DRIVER = {11: 450, 12: 525, 13: 580}
PCI_DEVICES = Path("/sys/bus/pci/devices")

_STUB_LIBRARY, _NO_DEVICE = 34, 100  # from cuda.h, as are the next
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76

# Each build of torch pins its own.
_CUDA_LIBRARY = re.compile(r"^(cuda-|nvidia-(?!ml-py)).*\n", re.MULTILINE)


@dataclass(frozen=True)
class Card:
    name: str
    capability: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.name}, compute capability {self.capability[0]}.{self.capability[1]}"

    def runs(self, kernels: Iterable[str]) -> bool:
        """Machine code (`sm_80`) serves its own generation, PTX (`compute_80`) later ones too."""
        for kind, major, minor in re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(kernels)):
            same_generation = int(major) == self.capability[0]
            if (int(major), int(minor)) <= self.capability and (same_generation or kind != "sm"):
                return True
        return False


@dataclass(frozen=True)
class Driver:
    cuda: tuple[int, int]  # the newest version that it supports
    cards: tuple[Card, ...]
    error: int = 0  # CUDA's code, if it could not start

    def __str__(self) -> str:
        return f"the NVIDIA driver supports CUDA {self.cuda[0]}.{self.cuda[1]}"


@dataclass(frozen=True)
class Build:
    name: str
    cuda: int
    kernels: tuple[str, ...]


# The first is what PyPI serves.
BUILDS = (
    Build("cu130", 13, ("sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120")),
    Build("cu126", 12, ("sm_50", "sm_60", "sm_70", "sm_75", "sm_80", "sm_86", "sm_90")),
)


def read_driver() -> Driver | None:
    """Ask the driver. The result is None if there is none, or it shows this process no card."""
    try:
        cuda = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    error = cuda.cuInit(0)
    if error in (_STUB_LIBRARY, _NO_DEVICE):
        return None
    version = _ask(cuda.cuDriverGetVersion)
    return Driver((version // 1000, version % 1000 // 10), _cards(cuda), error)


def has_card() -> bool:
    """Whether Linux lists a graphics card of NVIDIA's, with a driver or without."""
    with suppress(OSError):
        for slot in PCI_DEVICES.iterdir():
            vendor, kind = ((slot / name).read_text().strip() for name in ("vendor", "class"))
            if vendor == "0x10de" and kind.startswith("0x03"):
                return True
    return False


def suitable_build(cuda: int, cards: Sequence[Card]) -> Build | None:
    """The build for the newest of `cards`, under a driver for that major version of CUDA."""
    newest = max(cards, key=lambda card: card.capability, default=None)
    for build in BUILDS:
        if build.cuda <= cuda and (newest is None or newest.runs(build.kernels)):
            return build
    return None


def requirements(build: str) -> list[str]:
    """Pin torch with the build in its version, or pip would keep another build of it."""
    return [f"{package}=={version}+{build}" for package, version in TORCH_RELEASE.items()]


def remedy(cuda: int, cards: Sequence[Card]) -> str:
    """What makes these cards usable, as a phrase."""
    if build := suitable_build(cuda, cards):
        return (
            f"install the build that suits it with `make install TORCH={build.name}`, or with "
            f"`pip install --index-url {TORCH_INDEX}/{build.name} "
            f"{' '.join(requirements(build.name))}`"
        )
    if build := suitable_build(max(FIRST_DRIVER), cards):
        return (
            f"update the NVIDIA driver to {FIRST_DRIVER[build.cuda]} or later, "
            f"and run `make install TORCH={build.name}`"
        )
    return f"use another card, as no build of torch {TORCH_RELEASE['torch']} is known to serve it"


def _cards(cuda: ctypes.CDLL) -> tuple[Card, ...]:
    cards = []
    # A stand-in for the driver, such as a sandbox's, may lack these functions.
    with suppress(AttributeError):
        for index in range(_ask(cuda.cuDeviceGetCount)):
            card, name = _ask(cuda.cuDeviceGet, index), ctypes.create_string_buffer(256)
            cuda.cuDeviceGetName(name, len(name), card)
            major, minor = (
                _ask(cuda.cuDeviceGetAttribute, attribute, card)
                for attribute in (_CAPABILITY_MAJOR, _CAPABILITY_MINOR)
            )
            cards.append(Card(name.value.decode(errors="replace"), (major, minor)))
    return tuple(cards)


def _ask(function: ctypes._NamedFuncPointer, *arguments: int) -> int:
    """What a function of the driver writes to its first argument; 0 if it fails."""
    answer = ctypes.c_int(0)
    function(ctypes.byref(answer), *arguments)
    return answer.value


def pip_options(build: str, index: str, constraints: Path | None, scratch: Path) -> list[str]:
    """`build` is `auto` or the name of one. Constraints that had to change go in `scratch`."""
    chosen = _for_this_machine() if build == "auto" else build
    options = []
    if chosen:
        options = ["--extra-index-url", f"{index}/{chosen}", *requirements(chosen)]
    if chosen and constraints:
        relaxed = scratch / "constraints.txt"
        relaxed.write_text(_CUDA_LIBRARY.sub("", constraints.read_text()))
        constraints = relaxed
    return options + (["--constraint", str(constraints)] if constraints else [])


def _for_this_machine() -> str | None:
    """Name the build that suits this machine, or give None for the one on PyPI."""
    driver = read_driver()
    if driver is None:
        return None
    build = suitable_build(driver.cuda[0], driver.cards)
    if build is None:
        fix = remedy(driver.cuda[0], driver.cards)
        print(f"warning: torch will not use the GPU, as {driver}: {fix}", file=sys.stderr)
        return None
    print(f"Taking torch's {build.name} build: {driver}.", file=sys.stderr)
    return None if build == BUILDS[0] else build.name


def main() -> None:
    parser = argparse.ArgumentParser(description="Print pip's options for this machine's torch.")
    parser.add_argument("build")
    parser.add_argument("scratch", type=Path)
    parser.add_argument("constraints", nargs="?", type=Path)
    parser.add_argument("--index")
    given = parser.parse_args()
    if not re.fullmatch(r"auto|cpu|xpu|cu[0-9]+|rocm[0-9.]+", given.build):
        sys.exit(f"error: TORCH={given.build}: expected auto, cpu or a build such as cu126")
    index = (given.index or TORCH_INDEX).rstrip("/")
    print(*pip_options(given.build, index, given.constraints, given.scratch))


if __name__ == "__main__":
    main()
