"""Drivers and cards that torch cannot use. The driver is a real library that stands in for one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from pipeline.errors import InputError
from pipeline.models.devices import nvidia
from pipeline.models.devices.selection import available_devices
from tests.models.simulated_cuda import A100, GTX_1050, KERNELS, T4, V100, simulated_cuda
from tests.project.harness import CHECKOUT, Folder

OLD_DRIVER = """
int cuInit(unsigned flags) { return 0; }
int cuDriverGetVersion(int *version) { *version = %d; return 0; }
"""
ONE_CARD = """
#include <string.h>
int cuDeviceGetCount(int *count) { *count = 1; return 0; }
int cuDeviceGet(int *card, int index) { *card = index; return 0; }
int cuDeviceGetName(char *name, int size, int card) { strncpy(name, "A card", size); return 0; }
int cuDeviceGetAttribute(int *out, int key, int card) { *out = key == 75 ? %d : %d; return 0; }
"""
needs_no_gpu = pytest.mark.skipif(
    sys.platform != "linux" or nvidia.read_driver() is not None, reason="needs Linux with no GPU"
)


def driver(folder, version, capability=None):
    """The variables that put it on the library path."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    code = OLD_DRIVER % version + (ONE_CARD % capability if capability else "")
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", folder / "libcuda.so.1"]
    subprocess.run(command, input=code, text=True, check=True)
    return {"LD_LIBRARY_PATH": str(folder)}


@needs_no_gpu
@pytest.mark.skipif(
    not (torch.version.cuda or "").startswith("13."), reason="needs CUDA 13's torch"
)
@pytest.mark.slow
def test_an_old_driver_stops_a_heavy_run_before_any_download_or_stage(tmp_path):
    folder = Folder.create(tmp_path / "study", **driver(tmp_path, 12040))
    before = (folder.path / "params.yaml").read_bytes()
    said = folder.run("segmenter=sam", fails=True)
    for part in ("driver supports CUDA 12.4", "needs CUDA 13", "TORCH=cu126", "device=cpu"):
        assert part in said
    assert "Running stage" not in said
    assert not (folder.path / ".cache").exists()
    assert (folder.path / "params.yaml").read_bytes() == before
    folder.run("--params-only", "segmenter=sam", "device=cpu")
    folder.run("--params-only")  # The motion models need no GPU.


def test_a_card_without_kernels_is_refused_with_the_build_that_has_them():
    fault = r"no kernels for cuda:0 \(Tesla V100.* 7\.0\).*torch==2\.14\.1\+cu126.*device=cpu"
    with simulated_cuda(V100), pytest.raises(InputError, match=fault):
        available_devices("auto")


def test_an_unusable_card_beside_good_ones_is_passed_over(caplog):
    with simulated_cuda(GTX_1050, A100, T4):
        assert available_devices("auto") == available_devices("cuda") == ["cuda:1", "cuda:2"]
        with pytest.raises(InputError, match="no kernels for cuda:0"):
            available_devices("cuda:0")
    assert "GTX 1050, compute capability 6.1), so it is passed over" in caplog.text


@pytest.mark.parametrize(
    ("capability", "kernels", "runs"),
    [
        ((8, 9), KERNELS, True),  # on the code for 8.6
        ((7, 0), KERNELS, False),
        ((12, 0), ["sm_80", "sm_90"], False),
        ((12, 0), ["sm_90", "compute_90"], True),
    ],
)
def test_which_kernels_serve_a_card(capability, kernels, runs):
    assert nvidia.Card("card", capability).runs(kernels) == runs


def test_the_advised_torch_is_the_tested_one():
    pinned = (CHECKOUT / "constraints.txt").read_text().split()
    assert {f"{name}=={version}" for name, version in nvidia.TORCH_RELEASE.items()} <= set(pinned)


def make_install(folder, *words, **variables):
    """What pip is asked, or None if it is not called."""
    python, asked = folder / "venv/bin/python", folder / "asked"
    python.parent.mkdir(parents=True, exist_ok=True)
    python.write_text(
        f'#!/bin/sh\nif [ "$2" = pip ]; then echo "$@" > {asked}; '
        f'else exec {sys.executable} -S "$@"; fi\n'  # as bare as a new environment
    )
    python.chmod(0o755)
    asked.unlink(missing_ok=True)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    command = ["make", "install", "PYTHON=true", f"VENV={folder / 'venv'}", *words]
    subprocess.run(command, cwd=CHECKOUT, env=inherited | variables, check=True)
    return asked.read_text().split()[3:] if asked.exists() else None


PLAIN = ["--constraint", "constraints.txt"]


@needs_no_gpu
@pytest.mark.parametrize(
    ("version", "capability", "build"),
    [
        (None, None, None),
        (13000, (8, 0), None),
        (12040, (8, 0), "cu126"),
        (13000, (7, 0), "cu126"),
        (11080, (8, 0), None),  # No build suits it.
    ],
)
def test_make_install_takes_the_build_for_the_driver(version, capability, build, tmp_path):
    *options, editable, _ = make_install(
        tmp_path, **(driver(tmp_path, version, capability) if version else {})
    )
    assert editable == "--editable"
    if build is None:
        assert options == PLAIN
        return
    assert options[:3] == [
        "--extra-index-url",
        f"https://download.pytorch.org/whl/{build}",
        f"torch==2.14.1+{build}",
    ]
    constraints = Path(options[-1]).read_text()
    assert "ultralytics==" in constraints
    assert "nvidia-cudnn" not in constraints


def test_a_named_build_is_installed_once_and_then_kept(tmp_path):
    assert make_install(tmp_path)
    assert "torch==2.14.1+cpu" in make_install(tmp_path, "TORCH=cpu")
    assert make_install(tmp_path, "TORCH=cpu") is make_install(tmp_path) is None
    assert "mirror/cu126" in make_install(tmp_path, "TORCH=cu126", "TORCH_INDEX=mirror/")
    assert make_install(tmp_path, "TORCH=cpu")
