"""Tasks added to a finished study in a user's folder."""

import json
import shutil

import numpy as np
import pytest

from pipeline.features.store import read_masks
from tests.project.harness import CHECKOUT, QUICK, SMALL_SCENES, Folder, stages_run

pytestmark = pytest.mark.slow

STUDY = [*QUICK, *SMALL_SCENES, "task.traffic.receiver=linear", "scheduler.policies=[maf,random]"]
TASKS = ["segmentation", "traffic", "detection", "occupancy"]
ALL = [*STUDY, f"tasks=[{','.join(TASKS)}]", "task.detection.receiver=forecast"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder.create(tmp_path_factory.mktemp("tasks") / "study")
    folder.run(*STUDY)
    folder.first_curves = folder.table("curves.csv")
    shutil.copy(CHECKOUT / "examples/own_task.py", folder.path)
    shutil.copy(CHECKOUT / "examples/occupancy.yaml", folder.path / "conf/task")
    folder.rerun = stages_run(folder.run(*ALL))
    return folder


def test_adding_tasks_extracts_nothing_and_keeps_the_other_curves(folder):
    assert {"curve@detection", "curve@occupancy"} <= folder.rerun
    assert not folder.rerun & {"extract", "curve@segmentation", "curve@traffic"}
    assert [row for row in folder.table("curves.csv") if row["task"] in TASKS[:2]] == (
        folder.first_curves
    )


def test_every_task_is_costed_scheduled_replayed_and_reported(folder):
    assert [row["task"] for row in folder.table("feature_cost.csv")] == TASKS
    replayed = {
        row["quantity"]: row for row in folder.table("replay.csv") if row["policy"] == "maf"
    }
    metrics = json.loads((folder.path / "data/metrics.json").read_text())
    for task in TASKS:
        assert float(replayed[task]["replayed"]) > 0
        assert task in metrics
    assert "points of cover" in folder.page()


def test_the_example_measures_what_it_says(folder):
    video = read_masks(folder.path / "data/features/masks")[0]
    masks = np.array([video.mask(frame) for frame in range(video.frames)])
    cover = 100 * masks.reshape(video.frames, 2, -1).mean(axis=2)
    rows = [r for r in folder.table("occupancy/curves.csv") if r["video"] == video.name]
    expected = [np.abs(cover[2 * age :] - cover[: -2 * age]).mean() for age in range(1, 9)]
    assert [float(row["error"]) for row in rows] == pytest.approx(expected)


def test_an_unknown_task_is_refused_and_costs_no_result(folder):
    before = folder.tables()
    assert "no task 'tracking'; choose from" in folder.run("tasks=[tracking]", fails=True)
    assert folder.tables() == before


def test_a_plug_in_that_raises_is_named_and_costs_no_result(folder):
    before, plug_in = folder.tables(), folder.path / "own_task.py"
    plug_in.write_text(plug_in.read_text().replace("np.abs(", "np.distance("))
    assert "task.occupancy: own_task.py, line 25: AttributeError" in folder.run(*ALL, fails=True)
    assert folder.tables() == before


def test_a_model_that_no_task_needs_is_neither_fetched_nor_run(folder):
    (folder.path / "unloadable.pth").write_text("not a checkpoint")
    sam = ["segmenter=sam", "segmenter.weights=unloadable.pth"]
    folder.run(*STUDY, *sam, "tasks=[detection]", "--params-only")
    folder.call("dvc", "repro", "curves")
    assert read_masks(folder.path / "data/features/masks") == []
    assert {row["task"] for row in folder.table("curves.csv")} == {"detection"}
