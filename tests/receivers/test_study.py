"""Receivers in a user's folder."""

import base64
import io
import re
import shutil

import numpy as np
import pytest
from PIL import Image

from pipeline import InputError, Study
from pipeline.features.store import read_masks
from pipeline.study.outputs import read_losses
from tests.project.harness import CHECKOUT, QUICK, Folder, edit, stages_run

pytestmark = pytest.mark.slow

STUDY = [
    *QUICK,
    *("videos.count=1", "videos.frames=200", "videos.width=160", "videos.height=96", "max_age=3"),
    *("tasks=[segmentation,detection]", "scheduler.policies=[maf]", "paper_figures=false"),
    *(f"task.{task}.send=[output,output_small]" for task in ("segmentation", "detection")),
    "task.detection.receiver=flow",
    "frames_per_slot=6",  # these small, queuing cars hardly move in fewer
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder.create(tmp_path_factory.mktemp("receivers") / "study")
    folder.run(*STUDY, "task.segmentation.receiver=flow")
    return folder


def test_flow_beats_hold_in_the_tables_and_plays_in_the_page(folder):
    for task in ("segmentation", "detection"):
        rows = folder.table(f"{task}/predictors.csv")
        oldest = {r["predictor"]: float(r["error"]) for r in rows if r["age"] == "3"}
        assert oldest["flow"] < 0.7 * oldest["hold"]
        plain, small = (
            float(row["mean_bytes"]) for row in folder.table("modes.csv") if row["task"] == task
        )
        # A PNG of so small a frame is tiny, so real masks are held to a half below.
        assert small < (plain if task == "segmentation" else plain / 2)
    loops = re.findall(r"data:image/webp;base64,([^\"]+)", folder.page())
    assert [Image.open(io.BytesIO(base64.b64decode(loop))).n_frames for loop in loops] == [4, 4]
    assert "error if held" in folder.page() and 'id="holds"' not in folder.page()


def test_the_stored_receiver_gives_the_held_out_losses(folder):
    (video,) = read_masks(folder.path / "data/features/masks")
    study = Study(folder.path)
    moved = study.receiver("segmentation", video.name).predict(video.mask(178), 18)
    loss = 100 - 100 * (moved & video.mask(196)).sum() / (moved | video.mask(196)).sum()
    losses = read_losses(folder.path / "data/segmentation/losses.npz", "losses")
    assert losses[video.name][2, 196] == pytest.approx(loss)
    assert "error if held" in study.latex("segmentation")
    with pytest.raises(InputError, match="there is no video 'all'"):
        study.receiver("segmentation", "all")
    with pytest.raises(InputError, match=r"fitted to masks of the shape \(96, 160\)"):
        study.receiver("segmentation", video.name).predict(np.zeros((9, 9), bool), 1)


def test_an_own_receiver_extracts_nothing_and_its_faults_name_its_file(folder):
    own = [*STUDY, "task.segmentation.receiver=lanes"]
    assert "describe your own in conf/receiver/lanes.yaml" in folder.run(*own, fails=True)
    shutil.copy(CHECKOUT / "examples/own_receiver.py", folder.path)
    (folder.path / "conf/receiver").mkdir(exist_ok=True)
    (folder.path / "conf/receiver/lanes.yaml").write_text("_target_: own_receiver.Lanes\nmost: 3")
    assert "extract" not in stages_run(folder.run(*own))
    (video,) = read_masks(folder.path / "data/features/masks")
    assert Study(folder.path).receiver("segmentation", video.name).pixels.keys() == {6, 12, 18}
    edit(folder.path / "own_receiver.py", "self.pixels[age]", "self.margins[age]")
    assert "own_receiver.py, line 36: AttributeError" in folder.run(*own, fails=True)


def test_peoples_masks_of_a_highway_are_moved_and_sent_in_half_the_bytes(reference, tmp_path):
    folder, road = Folder.create(tmp_path / "highway"), reference / "cdnet/highway"
    folder.run(
        *(*QUICK, "videos=local", f"videos.path={road}/input", "videos.fps=30", "max_age=10"),
        *(f"labels.masks={road}/groundtruth", "segmenter=labels", "frames_per_slot=1"),
        *("tasks=[segmentation]", "task.segmentation.truth=labels", "paper_figures=false"),
        *("task.segmentation.receiver=flow", "task.segmentation.send=[output,output_small]"),
    )
    rows = folder.table("segmentation/predictors.csv")
    oldest = {row["predictor"]: float(row["error"]) for row in rows if row["age"] == "10"}
    assert oldest["flow"] < 14 and oldest["hold"] > 55
    plain, small = (float(row["mean_bytes"]) for row in folder.table("modes.csv"))
    assert small < plain / 2
