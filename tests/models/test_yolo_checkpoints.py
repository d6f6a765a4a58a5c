"""The checkpoints that people have. The truth is what Ultralytics finds in the same file."""

import json
import socket
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from benchmarks.models import configured
from pipeline.errors import InputError
from pipeline.models.boxes import merge_boxes
from pipeline.models.yolo.checkpoint import tasks
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.opencv import import_cv2
from pipeline.sources.generated.scenes import Scene

ultralytics = import_ultralytics()

FRAME, SIDE = Scene(3, 1, 200, 120).frame(0), 96
OLD = Path(__file__).with_name("old_yolo")


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """The library downloads a file whose name it recognises."""
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("used the network"))


def our_boxes(path, frame=FRAME, **changes):
    options = {"views": "plain", "classes": ["car"], "input_size": SIDE, "max_inside": 1} | changes
    return configured("detector/yolov8", weights=path, **options).build("cpu").detect([frame])[0]


def assert_boxes_are_the_librarys(path, model_class=ultralytics.YOLO):
    threads, model = torch.get_num_threads(), model_class(str(path))

    def theirs(confidence):
        settings = {"imgsz": SIDE, "iou": 0.5, "classes": [1], "verbose": False, "device": "cpu"}
        [result] = model.predict(FRAME[..., ::-1].copy(), conf=confidence, **settings)
        return merge_boxes(result.boxes.data[:, :5].numpy(), 1)

    # In the widest gap between the best scores, so that rounding moves no box across.
    scores = theirs(0.0)[2:12, 4]
    gap = np.argmin(np.diff(scores))
    confidence = float(scores[gap : gap + 2].mean())
    expected = theirs(confidence)
    torch.set_num_threads(threads)
    assert len(expected) >= 3
    found = our_boxes(path, confidence=confidence)
    np.testing.assert_allclose(in_reading_order(found), in_reading_order(expected), atol=0.02)


def in_reading_order(boxes):
    return boxes[np.argsort(boxes[:, :4] @ (1, 10, 100, 1000))]


@torch.no_grad()
def enliven(network, side=SIDE):
    """Untrained, a network forgets its input within a few layers, and all its scores tie."""
    network.names = {0: "person", 1: "car"}
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0
            layer.bias.add_(1)
    picture = torch.tensor(import_cv2().resize(FRAME, (side, side))).permute(2, 0, 1) / 255
    network.train()(torch.stack([picture, picture.flip(1), picture.flip(2), picture.mT]))
    for name, bias in network.model[-1].named_parameters():
        if name.endswith("bias") and bias.shape == (2,):
            bias.copy_(torch.tensor([-4, 0]))
        elif name.endswith("bias") and "cv2" in name and name.count(".") == 3 and len(bias) == 64:
            bias -= torch.arange(16).repeat(4)
    return network.eval()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("yolov5n", "Detection"),
        ("yolov9t", "Detection"),
        ("yolov10n", "Detection"),
        ("yolo12n", "Detection"),
        ("yolo26n", "Detection"),
        ("yolo26n-seg", "Segmentation"),
        ("yolo11n-pose", "Pose"),
        ("yolov8n-rtdetr", "RTDETRDetection"),
        ("yolov8n-worldv2", "World"),
    ],
)
def test_each_family_gives_the_librarys_boxes(name, kind, tmp_path):
    torch.manual_seed(0)
    network = enliven(getattr(tasks, f"{kind}Model")(f"{name}.yaml", nc=2, verbose=False))
    task = {"Segmentation": "segment", "Pose": "pose"}.get(kind, "detect")
    torch.save(
        {"model": network.half(), "train_args": {"task": task}}, path := tmp_path / "best.pt"
    )
    assert_boxes_are_the_librarys(
        path, ultralytics.RTDETR if "rtdetr" in name else ultralytics.YOLO
    )


def test_a_grey_network_gives_the_librarys_boxes(tmp_path):
    torch.manual_seed(0)
    network = enliven(tasks.DetectionModel("yolo11n.yaml", nc=2, verbose=False))
    first = network.model[0].conv
    first.weight = torch.nn.Parameter(first.weight.sum(1, keepdim=True))
    first.in_channels = network.yaml["channels"] = 1
    torch.save({"model": network}, tmp_path / "grey.pt")
    assert_boxes_are_the_librarys(tmp_path / "grey.pt")


def test_an_unfinished_p6_network_runs_at_its_size_and_stride(tmp_path):
    torch.manual_seed(0)
    network = enliven(tasks.DetectionModel("yolov8n-p6.yaml", nc=2, verbose=False), side=128)
    network.args = ultralytics.cfg.get_cfg(overrides={"imgsz": 1280})
    saved = {"model": None, "ema": network, "train_args": vars(network.args)}
    torch.save(saved, path := tmp_path / "best.pt")
    assert_boxes_are_the_librarys(path)
    spec = configured("detector/yolov8", weights=path, classes=["car"], input_size=None)
    assert spec.build("cpu").input_size == 1280


def test_a_network_saved_after_fusing_keeps_its_one_to_one_head(tmp_path):
    torch.manual_seed(0)
    network = enliven(tasks.DetectionModel("yolov10n.yaml", nc=2, verbose=False))
    network.end2end = True
    torch.save({"model": network.fuse(verbose=False)}, tmp_path / "fused.pt")
    assert_boxes_are_the_librarys(tmp_path / "fused.pt")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["yolo11n", "yolov8n-seg"])
def test_what_the_librarys_trainer_saves_gives_its_boxes(name, tmp_path, monkeypatch):
    for folder in ("images", "labels"):
        (tmp_path / folder).mkdir()
    for index in range(2):
        import_cv2().imwrite(str(tmp_path / f"images/{index}.png"), FRAME)
        (tmp_path / f"labels/{index}.txt").write_text("1 0.2 0.2 0.8 0.2 0.8 0.7 0.2 0.7\n")
    data = {"path": str(tmp_path), "train": "images", "val": "images", "names": ["person", "car"]}
    (tmp_path / "data.yaml").write_text(yaml.safe_dump(data))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ultralytics.data.utils.check_font", lambda _: None)  # a download
    threads, model = torch.get_num_threads(), ultralytics.YOLO(f"{name}.yaml")
    model.add_callback("on_train_start", lambda trainer: enliven(trainer.model))
    quick = {"epochs": 1, "imgsz": 64, "batch": 2, "workers": 0, "plots": False, "amp": False}
    model.train(data="data.yaml", project=str(tmp_path), device="cpu", deterministic=False, **quick)
    torch.set_num_threads(threads)
    assert_boxes_are_the_librarys(model.trainer.best)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("8.0.120-detect-pickle", "ultralytics.yolo.utils.loss.v8DetectionLoss"),
        ("8.0.120-segment-dill", "dill._dill._load_type"),
        ("8.1.47-detect-dill", "ultralytics.utils.loss.v8DetectionLoss"),
    ],
)
def test_an_old_releases_file_gives_the_boxes_that_it_found(name, holds):
    path = OLD / f"{name}.pt"
    assert holds in torch.serialization.get_unsafe_globals_in_checkpoint(path)
    expected = merge_boxes(np.array(json.loads(path.with_suffix(".json").read_text())), 1)
    frame = np.random.default_rng(0).integers(0, 256, (64, 96, 3), np.uint8)
    np.testing.assert_allclose(our_boxes(path, frame), expected, atol=0.01)


@pytest.mark.parametrize(("name", "kind"), [("cls", "Classification"), ("obb", "OBB")])
def test_a_network_that_finds_no_upright_boxes_is_refused(name, kind, tmp_path):
    network = getattr(tasks, f"{kind}Model")(f"yolov8n-{name}.yaml", nc=2, verbose=False)
    torch.save({"model": network}, tmp_path / "other.pt")
    with pytest.raises(InputError, match="upright boxes"):
        our_boxes(tmp_path / "other.pt")
