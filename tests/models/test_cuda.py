"""The models on simulated cards, always the second of two, against their results on the CPU."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.models import configured
from pipeline.disk import sha256
from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, extract
from pipeline.models.devices.runtime import Batcher, choose_dtype
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.video import Video
from tests.models.simulated_cuda import A100, GTX_1050, T4, environment_with, simulated_cuda
from tests.models.small import SAM_OPTIONS, YOLO_OPTIONS

SCENE = Scene(0, 4, 320, 240)
FRAME, ATTENTION = SCENE.frame(0), SCENE.mask(0).astype(np.uint8)


def sam(weights, **changes):
    return configured("segmenter/sam", weights=weights, **(SAM_OPTIONS | changes))


def yolo(weights, **changes):
    return configured("detector/yolov8", weights=weights, **(YOLO_OPTIONS | changes))


def masks(model):
    return model.decode(model.encode(FRAME))


def assert_same_masks(found, expected):
    assert found.shape == expected.shape
    assert expected.any()
    assert (found != expected).sum() <= 2


def test_sam_gives_the_cpus_masks(sam_file):
    expected = masks(sam(sam_file).build("cpu"))
    with simulated_cuda(T4, A100) as machine:
        assert_same_masks(masks(sam(sam_file).build("cuda:1")), expected)
    assert machine.operations[0] == 0 < machine.operations[1]


def test_yolo_gives_the_cpus_boxes_because_tf32_is_off(yolo_file):
    [expected] = yolo(yolo_file).build("cpu").detect([FRAME], [ATTENTION])
    with simulated_cuda(T4, A100) as machine:
        assert torch.backends.cudnn.allow_tf32
        model = yolo(yolo_file).build("cuda:1")
        [found] = model.detect([FRAME], [ATTENTION])
        torch.backends.cudnn.allow_tf32 = True
        [rounded] = model.detect([FRAME], [ATTENTION])
    assert machine.operations[0] == 0
    assert np.abs(found - expected).max() < 2e-4 < np.abs(rounded - expected).max()


@pytest.mark.parametrize(
    ("card", "precision", "warned"),
    [(T4, "bf16", True), (T4, "fp16", False), (A100, "bf16", False), (GTX_1050, "fp16", True)],
)
def test_a_precision_that_the_card_emulates_gets_a_warning(card, precision, warned, caplog):
    with simulated_cuda(A100, card):
        choose_dtype(precision, "cuda:1", "segmenter")
    assert (f"cuda:1 ({card.name}" in caplog.text) == warned


def test_a_small_card_gets_smaller_batches_and_a_tiny_one_is_refused(sam_file, caplog):
    with simulated_cuda(T4, A100) as machine:
        expected = masks(sam(sam_file).build("cuda:1"))
    with simulated_cuda(T4, replace(A100, total_memory=int(0.7 * machine.peak[1]))):
        assert_same_masks(masks(sam(sam_file).build("cuda:1")), expected)
    assert "SAM's decoder ran out of memory" in caplog.text
    with (
        simulated_cuda(T4, replace(A100, total_memory=10**6)),
        pytest.raises(InputError, match="SAM does not fit"),
    ):
        sam(sam_file).build("cuda:1")


@pytest.mark.parametrize(
    "said",
    [
        "CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`",
        "cuDNN error: CUDNN_STATUS_INTERNAL_ERROR",
        "FIND was unable to find an engine to execute this computation",
    ],
)
def test_a_library_that_finds_the_card_full_gets_smaller_batches(said):
    def work(some):
        if some.stop - some.start > 2:
            raise RuntimeError(said)
        return list(range(5))[some]

    assert list(Batcher(8, "DETR").map(work, 5)) == [[0, 1], [2, 3], [4]]


@pytest.mark.slow
def test_each_usable_card_gets_a_worker(sam_file, tmp_path, monkeypatch):
    cards = GTX_1050, A100, T4
    for name, value in environment_with(tmp_path, *cards).items():
        monkeypatch.setenv(name, value)
    SCENE.write(path := tmp_path / "scene.mp4")
    video = Video("scene", path, sha256(path), 4, 320, 240, 10.0)
    extraction = Extraction(sam(sam_file), None, shard_frames=1)
    with simulated_cuda(*cards):
        extract([video], extraction, tmp_path / "cache", LocalExecutor(), tmp_path / "features")
    provenance = (tmp_path / "features/provenance.json").read_text()
    assert [card.name in provenance for card in cards] == [False, True, True]
