"""The options with which `make install` has pip take the tested versions and the right torch."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from pipeline.models.devices import nvidia

# Each build of torch pins its own.
_CUDA_LIBRARY = re.compile(r"^(cuda-|nvidia-(?!ml-py)).*\n", re.MULTILINE)


def pip_options(build: str, index: str, constraints: Path | None, scratch: Path) -> list[str]:
    """`build` is `auto` or the name of one. Constraints that had to change go in `scratch`."""
    chosen = _for_this_machine() if build == "auto" else build
    options = []
    if chosen:
        options = ["--extra-index-url", f"{index}/{chosen}", *nvidia.requirements(chosen)]
    if chosen and constraints:
        relaxed = scratch / "constraints.txt"
        relaxed.write_text(_CUDA_LIBRARY.sub("", constraints.read_text()))
        constraints = relaxed
    return options + (["--constraint", str(constraints)] if constraints else [])


def _for_this_machine() -> str | None:
    """None for the build on PyPI."""
    driver = nvidia.read_driver()
    if driver is None:
        return None
    build = nvidia.suitable_build(driver.cuda[0], driver.cards)
    if build is None:
        remedy = nvidia.remedy(driver.cuda[0], driver.cards)
        print(f"warning: torch will not use the GPU, as {driver}: {remedy}", file=sys.stderr)
        return None
    print(f"Taking torch's {build.name} build: {driver}.", file=sys.stderr)
    return None if build == nvidia.BUILDS[0] else build.name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build")
    parser.add_argument("scratch", type=Path)
    parser.add_argument("constraints", nargs="?", type=Path)
    parser.add_argument("--index")
    given = parser.parse_args()
    if not re.fullmatch(r"auto|cpu|xpu|cu[0-9]+|rocm[0-9.]+", given.build):
        sys.exit(f"error: TORCH={given.build}: expected auto, cpu or a build such as cu126")
    index = (given.index or nvidia.TORCH_INDEX).rstrip("/")
    print(*pip_options(given.build, index, given.constraints, given.scratch))


if __name__ == "__main__":
    main()
