"""`aoi check`, and what a run says of its device and time."""

import re
import shutil
from pathlib import Path

import pytest

from pipeline.cli import main
from pipeline.models.sam.decoder import Decoder
from pipeline.opencv import import_cv2
from pipeline.preview import duration
from pipeline.project.session import checked
from tests.models.simulated_cuda import A100, GTX_1050, T4, V100, simulated_cuda
from tests.models.small import write_small_sam, write_small_yolo
from tests.project.harness import CHECKOUT

SCENES = ["videos.count=1", "videos.frames=120", "videos.width=320", "videos.height=240"]
SMALL = [*SCENES, "max_age=4"]
SIZE = (640, 480)


@pytest.fixture(autouse=True)
def folder(project):
    shutil.copytree(CHECKOUT / "conf", "conf")
    for name in ("dvc.yaml", "params.yaml"):
        shutil.copy(CHECKOUT / name, name)
    Path(".dvc").mkdir()


@pytest.fixture
def sam():
    return ["segmenter=sam", "segmenter.weights=sam.pth", *write_small_sam(Path("sam.pth"))]


@pytest.fixture
def aoi(capsys):
    def call(*words, status=0):
        found = main(words)
        said = "".join(capsys.readouterr())
        assert found == status, said
        return said

    return call


@pytest.mark.slow
def test_it_tries_both_models_on_the_usable_card(aoi, sam):
    yolo = ["detector=yolov8", "detector.weights=yolo.pt", *write_small_yolo(Path("yolo.pt"))]
    params = Path("params.yaml").read_bytes()
    with simulated_cuda(GTX_1050, T4) as machine:
        report = aoi("check", *SMALL, *sam, *yolo)
    assert machine.operations[0] == 0
    for line in (
        r"Warning +torch .* no kernels for cuda:0",
        r"On +cuda:1 \(Tesla T4\)",
        r"Memory .* of the card's 17\.2 GB",
        r"Segmenter +agrees with segment-anything's generator",
        r"Detector +agrees with Ultralytics' predictor",
        r" +segmenter.precision=bf16: not tried",
        r" +segmenter.precision=fp16: [0-9.]+ times the speed, .* IoU of (0\.9|1)",
        r" +detector.precision=fp16: [0-9.]+ times the speed",
        r"Time +about .* \(as `aoi check` measured\)",
        r"Disk +about .* is free",
        r"Result +the models run, and agree",
    ):
        assert re.search(f"^{line}", report, re.MULTILINE), report
    assert str(Path.cwd()) not in report
    assert Path("params.yaml").read_bytes() == params
    plain, marked = import_cv2().imread("check.png").reshape(240, 2, 320, 3).swapaxes(0, 1)
    assert 0.01 < (plain != marked).any(2).mean() < 0.9


def test_a_model_that_differs_from_its_library_fails_the_check(aoi, sam, monkeypatch):
    logits = Decoder.logits
    monkeypatch.setattr(Decoder, "logits", lambda *given: logits(*given).roll(1, -1))
    report = aoi("check", *SMALL, *sam, "tasks=[segmentation]", "device=cpu", status=1)
    assert "DIFFERS from segment-anything" in report
    assert "FAILED" in report


def test_finding_nothing_is_not_agreement(aoi, sam):
    blind = ["segmenter.pred_iou_thresh=1.0", "tasks=[segmentation]", "device=cpu"]
    assert "not all could be compared" in aoi("check", *SMALL, *sam, *blind)


def test_it_downloads_no_video(aoi, sam):
    report = aoi("check", "--quick", "videos=ngsim", "videos.portal=http://127.0.0.1:9", *sam)
    assert "photograph of a bus" in report
    assert not list(Path().rglob("*.avi*"))


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_unusable_card_stops_it_before_any_download(aoi, command):
    with simulated_cuda(V100):
        said = aoi(command, "profile=paper", "videos.portal=http://127.0.0.1:9", status=1)
    assert "no kernels for cuda:0" in said
    assert ("Libraries" in said) == (command == "check")
    assert not Path(".cache").exists()


def test_it_measures_what_a_dry_run_then_reports(aoi):
    assert "a rough figure" in aoi("run", "--dry-run", *SMALL)
    assert "masks cover" in aoi("check", *SMALL)
    assert "as `aoi check` measured" in aoi("run", "--dry-run", *SMALL)
    assert "a rough figure" in aoi("run", "--dry-run", *SMALL, "segmenter.threshold=31")


def test_cards_share_the_work_by_their_speeds():
    def time(*overrides):
        settings = checked(["profile=paper", *overrides], machine=False)[1]
        return duration.describe_pace(settings, {"segmenter": 3600, "detector": 7200}, SIZE)

    settings = checked(["profile=paper"], machine=False)[1]
    assert "unknown until `aoi check`" in time("executor=slurm")
    with simulated_cuda(T4, A100):
        for device, seconds in (("cuda:0", 4), ("cuda:1", 2)):
            for role in ("segmenter", "detector"):
                duration.record(settings, role, device, SIZE, seconds)
        # 12 hours on the first alone, and 6 on the second.
        assert time().startswith(
            f"Device: cuda:0 (Tesla T4), cuda:1 ({A100.name})\nTime: about 4 h"
        )
        assert "about 12 hours" in time("executor.workers=1")
        assert "about 6 hours" in time("device=cuda:1")
    assert f"about 6 hours of extraction on one {A100.name}" in time("executor=slurm")
    assert re.search(r"Device: cpu.*\nTime: about .* \(a rough figure", time("device=cpu"))


@pytest.mark.parametrize("content", ["", "[]", '{"version": 1, "seconds": {"Tesla T4": "1"}}'])
def test_a_damaged_measurement_is_not_used(content):
    settings = checked(["profile=paper"], machine=False)[1]
    with simulated_cuda(T4):
        duration.record(settings, "segmenter", "cuda:0", SIZE, 1.0)
        [record] = Path(".cache").rglob("*.json")
        record.write_text(content)
        assert "a rough figure" in duration.describe_pace(settings, {"segmenter": 9}, SIZE)


@pytest.mark.parametrize("words", [["run", "profile=published"], ["run"], ["repro"]])
def test_every_run_says_its_device_and_time_before_its_stages(aoi, words, monkeypatch):
    monkeypatch.setattr("pipeline.project.session.run_stages", lambda **_: None)
    assert re.search(r"^Device: cpu.*\nTime: ", aoi(*words), re.MULTILINE)
