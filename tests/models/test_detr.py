import shutil
import socket
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from benchmarks.models import configured
from pipeline.errors import InputError
from pipeline.opencv import open_capture
from tests.models.simulated_cuda import A100, T4, simulated_cuda

pytest.importorskip("transformers", reason="the detr extra is not installed")
HD_FRAME = np.zeros((720, 1280, 3), np.uint8)


@pytest.fixture(scope="module")
def folder():
    from huggingface_hub import snapshot_download

    name = configured("detector/detr").download().name
    try:
        return Path(snapshot_download(name, allow_patterns=["*.json", "*.safetensors"]))
    except OSError as error:
        pytest.skip(f"{name} cannot be downloaded: {error}")


@pytest.mark.slow
def test_finds_the_cars_in_real_footage_without_the_network(folder, reference, monkeypatch):
    def refuse(*_):
        pytest.fail("reached for the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    capture = open_capture(reference / "clips" / "highway-a.avi")
    frame = [capture.read()[1] for _ in range(196)][-1][..., ::-1]
    doubled = frame.repeat(2, 0).repeat(2, 1)
    model = configured("detector/detr", model=str(folder)).build("cpu")
    plain, empty, large = model.detect([frame, np.zeros_like(frame), doubled], None)

    # Model-labelled centres of the frame's three nearest vehicles.
    centres = np.array([[186, 141], [205, 43], [146, 32]])
    for boxes, scale in ((plain, 1), (large, 2)):
        found = (boxes[:, :2] + boxes[:, 2:4]) / 2 / scale
        assert np.linalg.norm(centres[:, None] - found, axis=2).min(1).max() < 5
        assert len(boxes) <= 7
    assert (empty.shape, empty.dtype) == ((0, 5), np.float32)


@pytest.mark.slow
def test_a_folder_without_a_whole_detector_is_refused(folder, tmp_path):
    from safetensors.numpy import save_file

    spec = configured("detector/detr", weights=tmp_path)
    with pytest.raises(InputError, match="is not an object detection model"):
        spec.build("cpu")
    shutil.copy(folder / "config.json", tmp_path)
    with pytest.raises(InputError, match=r"lacks preprocessor_config\.json"):
        spec.build("cpu")
    for file in folder.glob("*.json"):
        shutil.copy(file, tmp_path)
    (tmp_path / "model.safetensors").write_text("<html>")
    with pytest.raises(InputError, match="is not an object detection model"):
        spec.build("cpu")
    save_file({"other": np.zeros(1, np.float32)}, tmp_path / "model.safetensors")
    with pytest.raises(InputError, match=r"lacks \d+ of the detector's weights"):
        spec.build("cpu")


def test_rt_detr_runs_at_its_processors_size(tmp_path):
    import transformers

    torch.manual_seed(0)
    backbone = transformers.RTDetrResNetConfig(
        embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_indices=[2, 3, 4]
    )
    narrow = ("encoder_hidden_dim", "encoder_ffn_dim", "d_model", "decoder_ffn_dim")
    config = transformers.RTDetrConfig(
        backbone_config=backbone,
        encoder_in_channels=[8] * 3,
        decoder_in_channels=[32] * 3,
        decoder_layers=1,
        num_queries=20,
        id2label={0: "car"},
        **dict.fromkeys(narrow, 32),
    )
    network = transformers.RTDetrForObjectDetection(config).eval()
    processor = transformers.RTDetrImageProcessor(size={"height": 128, "width": 128})
    for part in (network, processor):
        part.save_pretrained(tmp_path)
    frame = np.random.default_rng(0).integers(0, 256, (72, 130, 3), np.uint8)
    with torch.no_grad():
        outputs = network(**processor(images=frame, return_tensors="pt"))
    [expected] = processor.post_process_object_detection(outputs, 0, [(72, 130)])
    options = {"classes": ["car"], "confidence": 0, "max_inside": 1}
    weights = tmp_path / "model.safetensors"
    [found] = configured("detector/detr", weights=weights, **options).build("cpu").detect([frame])
    corners = expected["boxes"].numpy().clip(0, (130, 72) * 2)
    assert len(found) >= 10
    assert np.abs(found[:, None, :4] - corners).max(2).min(1).max() < 0.01


def padding_detector(folder, monkeypatch, size):
    """Its network answers with the box that its processor would have trained it to give."""
    import transformers

    from pipeline.models import detr

    processor = transformers.DetrImageProcessor(size=size, pad_size={"height": 480, "width": 480})
    processor.save_pretrained(folder)
    processor = transformers.AutoImageProcessor.from_pretrained(folder)

    class Network(torch.nn.Module):
        config = SimpleNamespace(id2label={0: "car"})

        def forward(self, **inputs):
            car = {"bbox": [600, 500, 200, 150], "category_id": 0, "area": 30_000}
            labelled = {"image_id": 0, "annotations": [car]}
            taught = processor(images=HD_FRAME, annotations=labelled, return_tensors="pt")
            assert inputs["pixel_values"].shape == taught["pixel_values"].shape
            boxes = taught["labels"][0]["boxes"][None]
            return SimpleNamespace(logits=torch.tensor([[[9.0, 0.0]]]), pred_boxes=boxes)

    monkeypatch.setattr(detr, "_load", lambda _: (processor, Network()))
    return configured("detector/detr", weights=folder, classes=["car"]).build("cpu")


@pytest.mark.parametrize(
    "size", [{"max_height": 480, "max_width": 480}, {"shortest_edge": 480, "longest_edge": 480}]
)
def test_boxes_of_a_processor_that_pads_come_back_in_their_place(size, tmp_path, monkeypatch):
    [found] = padding_detector(tmp_path, monkeypatch, size).detect([HD_FRAME])
    np.testing.assert_allclose(found[:, :4], [[600, 500, 800, 650]], atol=0.01)


def test_a_processor_whose_frames_outgrow_its_padding_is_refused(tmp_path, monkeypatch):
    model = padding_detector(tmp_path, monkeypatch, {"shortest_edge": 480, "longest_edge": 900})
    with pytest.raises(InputError, match="does not fit its pad_size of 480×480"):
        model.detect([HD_FRAME])


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(InputError, match=r"needs transformers.*\[detr\]"):
        configured("detector/detr").check("detector")


@pytest.mark.slow
def test_the_second_of_two_cards_gives_the_cpus_boxes(folder, reference):
    frame = open_capture(reference / "clips" / "highway-b.avi").read()[1][..., ::-1]
    spec = configured("detector/detr", model=str(folder), short_side=160, confidence=0.3)
    [expected] = spec.build("cpu").detect([frame])
    with simulated_cuda(T4, A100) as machine:
        [found] = spec.build("cuda:1").detect([frame])
    assert machine.operations[0] == 0 < len(expected)
    np.testing.assert_allclose(found, expected, atol=1e-3)
