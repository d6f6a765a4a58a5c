"""What a run says of itself, through the stages."""

import shutil

import numpy as np
import PIL.Image
import pytest

from pipeline.cli import main
from pipeline.project.folder import create_folder
from tests.labels.study import FRAMES, SIZE, SMALL, cars, run_stages, write_road
from tests.project.harness import Folder

pytestmark = pytest.mark.slow

ROAD = ["videos.path=road.avi", "tasks=[segmentation]"]
REPORT = "accuracy", "curve segmentation", "curves", "evaluate fig4c", "replay", "report"


@pytest.fixture(scope="module")
def _study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study")
    create_folder(path)
    write_road(path / "road.avi")
    (path / "masks").mkdir()
    for frame, mask in enumerate(true_masks()):
        PIL.Image.fromarray(mask).save(path / f"masks/{frame:04d}.png")
    return Folder(path)


@pytest.fixture
def study(_study, monkeypatch):
    monkeypatch.chdir(_study.path)
    return _study


def true_masks():
    masks = np.zeros((FRAMES, *SIZE[::-1]), bool)
    for frame, boxes in cars().items():
        for left, top, right, bottom in boxes.astype(int):
            masks[frame, top:bottom, left:right] = True
    return masks


def said(study, name="health.txt"):
    return " ".join((study.path / "data/report" / name).read_text(encoding="utf-8").split())


def test_peoples_masks_score_the_segmenter_and_the_saving_comes_with_its_system(study):
    run_stages([*ROAD, "labels.masks=masks", "task.segmentation.truth=labels"], *REPORT)
    road, pooled = study.table("mask_accuracy.csv")
    assert (road["video"], pooled["video"], int(pooled["frames"])) == ("road", "all", FRAMES)
    assert 0.8 < float(pooled["iou"]) <= 1
    page, answers = study.page(), said(study, "answers.txt")
    assert page.count('alt="Right, missed and false pixels') == 3
    assert "Age 8 (0.8 s)" in page
    assert "20 cameras with 1 task each, on 10 channels" in answers
    assert "With equal weights, mgf shows no clear saving" in answers
    assert "--max-error segmentation=ERROR" in answers and "carries" not in answers + page
    assert "scenery" not in said(study)


def test_peoples_masks_as_the_segmenter_give_their_own_curve(study):
    run_stages([*ROAD, "labels.masks=masks", "segmenter=labels"], "curve segmentation", "curves")
    masks = true_masks()
    for row in study.table("curves.csv")[:8]:
        new, old = masks[int(row["age"]) :], masks[: -int(row["age"])]
        losses = 100 * (new ^ old).sum((1, 2)) / np.maximum((new | old).sum((1, 2)), 1)
        assert float(row["error"]) == pytest.approx(losses.mean())


def test_one_pair_gives_no_band_and_a_wide_task_is_in_the_verdict(study):
    run_stages([*ROAD, "videos.limit=2", "max_age=1", "feature.channel_bytes=1"], *REPORT)
    row = study.table("curves.csv")[0]
    assert (row["samples"], row["low"], row["high"]) == ("1", "", "")
    for warning in ("has no band at 1 of its 1 ages", "it is never sent", "no replay"):
        assert warning in said(study)
        assert warning in study.page()
    assert "saves" not in said(study, "answers.txt")


def test_a_dry_run_lists_the_videos_and_refuses_what_the_run_would(study, capsys):
    def dry_run(*overrides):
        status = main(["run", "--dry-run", *SMALL, *ROAD, *overrides])
        return status, "".join(capsys.readouterr())

    status, text = dry_run("labels.masks=masks")
    assert status == 0
    assert "road: 240 frames of 160×120, 10 a second" in text
    shutil.copytree("masks", "long")
    shutil.copy("masks/0000.png", "long/9000.png")
    for override, cause in (
        ("labels.path=masks", "labels.masks"),
        ("labels.masks=long", "has only 240 frames"),
        ("scheduler.videos=[street]", "there is no video 'street'"),
    ):
        status, text = dry_run(override)
        assert status != 0
        assert cause in text


def test_a_threefold_rise_on_a_short_real_recording_is_not_called_flat(study, reference):
    footage = f"videos.path={reference / 'us101/labelled/sequence-2'}"
    settings = [footage, "tasks=[traffic]", "max_age=10", "task.traffic.receiver=lstm"]
    run_stages([*settings, "resamples=1000"], "accuracy", "curve traffic", *REPORT[2:])
    rows = [row for row in study.table("curves.csv") if row["video"] == "all"]
    assert max(float(row["low"]) for row in rows) < min(float(row["high"]) for row in rows)
    assert "flat" not in said(study) + said(study, "answers.txt")
