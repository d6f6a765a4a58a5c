import json
import os
import subprocess
import sys
import textwrap
from pathlib import PurePath

import numpy as np
import pytest
import torch
from torchvision.ops import box_iou

from benchmarks import yolo as benchmark
from benchmarks.models import configured
from pipeline.errors import InputError
from pipeline.models.yolo import checkpoint as yolo_checkpoint
from pipeline.models.yolo.detector import attention_view, edge_view
from pipeline.sources.generated.scenes import Scene
from tests.models.small import YOLO_OPTIONS

SIZES = [(320, 240), (640, 480), (480, 320), (400, 300)]
SCENES = [Scene(seed, 1, *SIZES[seed % 4]) for seed in range(12)]
FRAMES = [scene.frame(0) for scene in SCENES]
ATTENTION = [scene.mask(0).astype(np.uint8) for scene in SCENES]


def detector(weights, **changes):
    return configured("detector/yolov8", weights=weights, **(YOLO_OPTIONS | changes)).build("cpu")


def assert_same_boxes(found, expected):
    assert sum(map(len, expected)) > 0
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.01)


def recall_and_precision(found):
    overlaps = [
        box_iou(torch.tensor(scene.boxes(0)), torch.tensor(boxes[:, :4])) > 0.5
        for scene, boxes in zip(SCENES, found, strict=True)
    ]
    return [torch.cat([o.any(axis) for o in overlaps]).float().mean() for axis in (1, 0)]


def test_a_trained_network_finds_the_vehicles_of_unseen_scenes_of_any_size(yolo_file):
    found = detector(yolo_file).detect(FRAMES, ATTENTION)
    assert all(boxes.dtype == np.float32 and boxes.shape[1] == 5 for boxes in found)
    recall, precision = recall_and_precision(found)
    assert recall > 0.75
    assert precision > 0.75


def test_without_any_mask_the_edge_view_still_finds_vehicles(yolo_file):
    found = detector(yolo_file).detect(FRAMES, [np.zeros_like(a) for a in ATTENTION])
    recall, precision = recall_and_precision(found)
    assert recall > 0.15
    assert precision > 0.6


@pytest.mark.parametrize("view_size", [[320, 192], [320, 180]])
def test_batches_give_the_boxes_of_the_librarys_predictor(yolo_file, view_size):
    ours = detector(yolo_file, batch_size=5, view_size=view_size)
    expected = benchmark.stock_detector(yolo_file, ours, "cpu")(FRAMES, ATTENTION)
    assert_same_boxes(ours.detect(FRAMES, ATTENTION), expected)


def test_bf16_stays_close(yolo_file):
    exact = detector(yolo_file).detect(FRAMES, ATTENTION)
    half = detector(yolo_file, precision="bf16").detect(FRAMES, ATTENTION)
    assert benchmark.box_agreement(half, exact) > 0.8


def test_only_the_chosen_classes_count(yolo_file):
    [boxes] = detector(yolo_file, classes=["person"]).detect(FRAMES[:1], ATTENTION[:1])
    assert boxes.shape == (0, 5)
    with pytest.raises(InputError, match=r"detector\.classes: .* no class 'van'; it has person"):
        detector(yolo_file, classes=["van"])


def test_batches_shrink_after_running_out_of_memory(yolo_file):
    model = detector(yolo_file, batch_size=3)
    expected = model.detect(FRAMES, ATTENTION)

    def cramped(_, inputs):
        if len(inputs[0]) > 3:
            raise torch.OutOfMemoryError("CUDA out of memory")

    model._network.register_forward_pre_hook(cramped)
    assert_same_boxes(model.detect(FRAMES, ATTENTION), expected)


def test_attention_view_scales_amplifies_and_clips():
    frame = np.full((1, 4, 3), (10, 100, 200), np.uint8)
    view = attention_view(frame, np.array([[0, 1, 4, 8]], np.uint8), 4, (4, 1))
    assert view[0].tolist() == [[0, 0, 0], [5, 50, 100], [20, 200, 255], [40, 255, 255]]
    assert not attention_view(frame, np.zeros((1, 4), np.uint8), 4, (8, 2)).any()


def test_edge_view_mixes_grey_with_its_laplacian():
    grey = FRAMES[0] @ (0.299, 0.587, 0.114)
    around = grey[:-2, 1:-1] + grey[2:, 1:-1] + grey[1:-1, :-2] + grey[1:-1, 2:]
    expected = (0.8 * grey[1:-1, 1:-1] + 0.2 * (around - 4 * grey[1:-1, 1:-1])).clip(0, 255)
    view = edge_view(FRAMES[0], 0.2, 1, (320, 240))
    assert np.abs(view[1:-1, 1:-1] - expected[..., None]).max() <= 1
    assert edge_view(FRAMES[0], 0.2, 9, (1280, 720)).shape == (720, 1280, 3)


def test_the_layout_of_the_official_files_loads(yolo_file, tmp_path, monkeypatch):
    network = torch.load(yolo_file, weights_only=False)["model"]
    for layer in yolo_checkpoint.YOLO_LAYERS:
        monkeypatch.setattr(layer, "__module__", "ultralytics.nn.modules")
    del network.model[9].n, network.model[9].add  # SPPF has gained these since
    torch.save({"epoch": -1, "model": network, "ema": None}, tmp_path / "old.pt")
    monkeypatch.undo()
    names = torch.serialization.get_unsafe_globals_in_checkpoint(tmp_path / "old.pt")
    assert "ultralytics.nn.modules.C2f" in names
    found = detector(tmp_path / "old.pt").detect(FRAMES, ATTENTION)
    assert_same_boxes(found, detector(yolo_file).detect(FRAMES, ATTENTION))


def test_a_checkpoint_from_the_middle_of_training_loads(yolo_file, tmp_path):
    network = torch.load(yolo_file, weights_only=False)["model"]
    network.criterion = network.init_criterion()
    records = {"best_fitness": np.float64(0.5), "train_args": {"project": tmp_path}}
    torch.save({"model": None, "ema": network, **records}, tmp_path / "last.pt")
    found = detector(tmp_path / "last.pt").detect(FRAMES, ATTENTION)
    assert_same_boxes(found, detector(yolo_file).detect(FRAMES, ATTENTION))


def test_a_checkpoint_cannot_call_the_networks_constructor(tmp_path):
    class Constructed:
        def __reduce__(self):
            return yolo_checkpoint.tasks.DetectionModel, ("yolov8n.yaml",)

    torch.save({"model": Constructed()}, tmp_path / "call.pt")
    with pytest.raises(InputError, match=r"call\.pt"):
        detector(tmp_path / "call.pt")


def test_other_weights_are_refused(sam_file):
    with pytest.raises(InputError, match=r"small\.pth: holds no YOLOv8"):
        detector(sam_file)


def test_ultralytics_stays_offline_and_leaves_the_user_alone(yolo_file, tmp_path):
    program = f"""
        import os, socket, sys, cv2, numpy as np, torch
        from benchmarks.models import configured

        def refuse(*arguments, **_):
            sys.exit(f"reached for the network: {{arguments}}")

        def state():
            threads = torch.get_num_threads(), cv2.getNumThreads(), os.getenv("OMP_NUM_THREADS")
            return threads, torch.save, cv2.imread, np.get_printoptions()

        socket.getaddrinfo = socket.socket.connect = refuse
        before = state()
        model = configured("detector/yolov8", weights={str(yolo_file)!r}).build("cpu")
        model.detect([np.zeros((48, 64, 3), np.uint8)], [np.zeros((48, 64), np.uint8)])
        assert state() == before
        from ultralytics.utils import AUTOINSTALL, ONLINE, SETTINGS
        assert not (AUTOINSTALL or ONLINE or SETTINGS["sync"])
    """
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    home.mkdir()
    scratch.mkdir()
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("YOLO", "OMP", "XDG"))}
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(program)],
        env=inherited | {"HOME": str(home), "TMPDIR": str(scratch)},
        cwd=PurePath(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert not [*tmp_path.rglob("Ultralytics*")]


def test_benchmark_compares_with_the_librarys_predictor(yolo_file, capsys, monkeypatch):
    monkeypatch.delenv("AOI_REFERENCE_DATA", raising=False)
    benchmark.main(["--json", "--checkpoint", str(yolo_file), "--frames", "1"])
    results = json.loads(capsys.readouterr().out)
    assert {"speedup_fp32", "speedup_bf16"} <= results.keys()
    assert results["boxes_per_frame"] > 0
    assert results["box_agreement_fp32"] == 1
