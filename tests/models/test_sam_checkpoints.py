"""A fine-tuned SAM as training scripts save it."""

import argparse
import gc
import re
import resource
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

from pipeline.errors import InputError
from pipeline.models.sam.checkpoint import load_sam
from tests.models.small import small_sam


def under(prefix, state):
    return {prefix + name: value for name, value in state.items()}


def with_optimiser(state):
    optimiser = torch.optim.AdamW([nn.Parameter(torch.ones(1))])
    schedule = torch.optim.lr_scheduler.MultiStepLR(optimiser, [3])
    return {"model_state_dict": state, "optimizer": optimiser, "schedule": schedule.state_dict()}


WRAPPERS = {
    "model": lambda state: {"model": state},
    "parallel": lambda state: nn.DataParallel(small_sam()).state_dict(),
    "compiled part": lambda state: {
        name.replace("mask_decoder.", "mask_decoder._orig_mod."): value
        for name, value in state.items()
    },
    "numpy": lambda state: {"model": under("module.", state), "iou": np.float64(0.9)},
    "flat numpy": lambda state: {**state, "losses": np.arange(3.0), "epoch": np.int64(2)},
    "lightning": lambda state: {
        "state_dict": under("model.sam.", state) | {"loss.weight": torch.ones(1)},
        "hyper_parameters": argparse.Namespace(root=Path("data")),
        "history": defaultdict(list, loss=[0.5]),
    },
    "optimiser": with_optimiser,
    "whole network": lambda state: small_sam(),
    "pixel statistics": lambda state: {**state, "pixel_mean": small_sam().pixel_mean.flatten()},
}


def assert_is_the_small_sam(path):
    loaded = load_sam(path, None)
    torch.testing.assert_close(loaded.state_dict(), small_sam().state_dict(), rtol=0, atol=0)
    assert torch.equal(loaded.pixel_mean, small_sam().pixel_mean)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapped_state_loads(wrapper, tmp_path):
    torch.save(WRAPPERS[wrapper](small_sam().state_dict()), tmp_path / "tuned.pth")
    assert_is_the_small_sam(tmp_path / "tuned.pth")


def test_torchs_old_format_loads(tmp_path):
    content = WRAPPERS["numpy"](small_sam().state_dict())
    torch.save(content, tmp_path / "old.pth", _use_new_zipfile_serialization=False)
    assert_is_the_small_sam(tmp_path / "old.pth")


def test_of_two_networks_only_the_usual_one_is_taken(tmp_path, caplog):
    state, path = small_sam().state_dict(), tmp_path / "two.pth"
    other = {name: value * 0 for name, value in state.items()}
    torch.save({"ema": other, "model": state}, path)
    assert_is_the_small_sam(path)
    assert "under ema and model; using model" in caplog.text
    torch.save({"teacher": other, "student": state}, path)
    with pytest.raises(InputError, match="several SAMs, under teacher and student"):
        load_sam(path, None)


def test_an_adapters_weights_are_not_dropped_in_silence(tmp_path):
    extra = {"image_encoder.blocks.0.attn.qkv.lora_A": torch.ones(4, 32)}
    torch.save(small_sam().state_dict() | extra, tmp_path / "lora.pth")
    with pytest.raises(InputError, match=r"it also has .*lora_A"):
        load_sam(tmp_path / "lora.pth", None)


@pytest.mark.parametrize("protocol", [2, 5])
def test_the_documented_command_converts_what_is_refused(protocol, tmp_path, monkeypatch):
    content = {"model": small_sam().state_dict(), "extra": re.compile("a")}
    torch.save(content, tmp_path / "theirs.pt", pickle_protocol=protocol)
    with pytest.raises(InputError, match='under "Checkpoints" in docs'):
        load_sam(tmp_path / "theirs.pt", None)
    manual = (Path(__file__).parents[2] / "docs/models.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r'python -c "(.+?)"', manual, re.DOTALL)[1], {})
    assert_is_the_small_sam(tmp_path / "plain.pt")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
@pytest.mark.parametrize("mapped", [True, False])
def test_running_out_of_memory_while_loading_is_reported_as_that(mapped, tmp_path):
    content = {"model": small_sam().state_dict(), "optimizer": torch.zeros(2**26 + 2**23)}
    torch.save(content, tmp_path / "large.pth", _use_new_zipfile_serialization=mapped)
    del content
    gc.collect()  # Some versions of torch.save leave the tensors in a cycle.
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, limits[1]))
    try:
        with pytest.raises(InputError, match=r"large\.pth: ran out of memory while loading"):
            load_sam(tmp_path / "large.pth", None)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
