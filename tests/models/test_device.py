import pytest
import torch

from pipeline.errors import InputError
from pipeline.models.devices.runtime import choose_dtype
from pipeline.models.devices.selection import available_devices, choose_device


@pytest.fixture
def machine(monkeypatch):
    def equip(gpus=0, mps=False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)

    return equip


@pytest.mark.parametrize(
    ("gpus", "mps", "requested", "expected"),
    [
        (0, False, "auto", ["cpu"]),
        (0, True, "auto", ["mps"]),
        (2, True, "auto", ["cuda:0", "cuda:1"]),
        (2, False, "cuda", ["cuda:0", "cuda:1"]),
        (2, False, "cuda:1", ["cuda:1"]),
        (2, True, "mps", ["mps"]),
        (2, True, "cpu", ["cpu"]),
    ],
)
def test_choice(machine, gpus, mps, requested, expected):
    machine(gpus, mps)
    assert available_devices(requested) == expected
    assert choose_device(requested) == expected[0]


@pytest.mark.parametrize("requested", ["cuda:2", "mps", "gpu", "cuda:-1", ""])
def test_a_device_that_is_not_there_is_refused(machine, requested):
    machine(gpus=2)
    with pytest.raises(InputError, match=f"device={requested}:"):
        choose_device(requested)


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine has a GPU")
def test_cuda_on_a_machine_without_it_is_refused():
    with pytest.raises(InputError, match=r"device=cuda: .*CUDA.*use device=auto or cpu"):
        choose_device("cuda")


@pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="torch has no oneDNN")
@pytest.mark.parametrize(
    ("precision", "device", "native", "warned"),
    [
        ("bf16", "cpu", False, True),
        ("fp16", "cpu", False, True),
        ("bf16", "cpu", True, False),
        ("fp32", "cpu", False, False),
        ("bf16", "cuda:0", False, False),
    ],
)
def test_emulated_half_precision_gets_a_warning_and_is_still_used(
    monkeypatch, caplog, precision, device, native, warned
):
    for half in ("bf16", "fp16"):
        monkeypatch.setattr(torch.ops.mkldnn, f"_is_mkldnn_{half}_supported", lambda: native)
    assert choose_dtype(precision, device, "segmenter").itemsize * 8 == int(precision[2:])
    assert ("segmenter.precision=fp32 is quicker" in caplog.text) == warned
