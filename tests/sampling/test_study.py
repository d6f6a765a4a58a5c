"""Sampling through the stages."""

import json

import pytest

from pipeline.cli import main
from pipeline.project.folder import create_folder
from tests.labels.study import FRAMES, SMALL, run_stages, write_road
from tests.project.harness import Folder

pytestmark = pytest.mark.slow

ROAD = ["videos.path=road.avi", "tasks=[segmentation]"]
REPORT = "accuracy", "curve segmentation", "curves", "evaluate fig4c", "replay", "report"


@pytest.fixture
def study(tmp_path, monkeypatch):
    create_folder(tmp_path)
    write_road(tmp_path / "road.avi")
    monkeypatch.chdir(tmp_path)
    return Folder(tmp_path)


def summary(study):
    return json.loads((study.path / "data/segmentation/summary.json").read_text())


def test_a_share_is_planned_measured_and_named_in_the_report(study, capsys):
    overrides = [*ROAD, "sampling.share=0.25"]
    assert main(["run", "--dry-run", *SMALL, *overrides]) == 0
    assert f"Segmenter calls: {FRAMES // 4}," in capsys.readouterr().out
    run_stages(overrides, *REPORT)
    assert f"Measured on {FRAMES // 4} of {FRAMES} frames" in study.page()
    sampled, raw = study.table("curves.csv")[:8], study.table("segmentation/raw.csv")[:8]
    assert [row["samples"] for row in raw] == [row["samples"] for row in sampled]

    run_stages(ROAD, "curve segmentation", "curves")
    for part, whole in zip(sampled, study.table("curves.csv"), strict=False):
        assert float(part["low"]) <= float(whole["error"]) <= float(part["high"])


def test_a_tolerance_adds_frames_until_it_is_met_or_the_footage_is_too_short(study):
    run_stages([*ROAD, "sampling.tolerance=30"], "curve segmentation")
    sample = summary(study)["sampling"]
    assert sample["widest_band"] < 30
    assert sample["fewest_pairs"] >= 20
    assert sample["measured"] < FRAMES / 2

    run_stages([*ROAD, "sampling.tolerance=0.01"], "curve segmentation")
    assert "The footage is too short" in " ".join(summary(study)["warnings"])
