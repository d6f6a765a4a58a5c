"""From `task.NAME.send` to the tables and the report."""

import csv
from pathlib import Path

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.curves.curve import Curve
from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.project.compose import compose_params
from pipeline.report.ways import WayResult, unbeaten
from pipeline.sending.memory import GapSizes
from pipeline.sending.round_trip import RoundTrip
from pipeline.study.outputs import read_all_losses, read_curves
from pipeline.study.validation import validate
from pipeline.study.ways.camera_time import camera_seconds
from pipeline.study.ways.stored import read_stored_ways
from tests.features.models import CONTROL, boxes_of, masks_of
from tests.features.rig import FRAMES, make_video
from tests.features.test_ways import InProcess
from tests.project.harness import CHECKOUT, SMALL_SWEEPS, Folder, stages_run

OWN = {"next_frame": "NextFrame", "next_feature": "NextFeature", "nothing": "Nothing"}
OWN |= {"skips": "Skips", "changes": "Changes"}
STUDY = [
    *("videos=local", "videos.path=bars.mp4", "max_age=3", "frames_per_slot=1", "resamples=100"),
    *("segmenter=custom", "segmenter._target_=tests.features.models.Segmenter"),
    *("detector=custom", "detector._target_=tests.features.models.Detector"),
    *("tasks=[segmentation,traffic,detection,cover]", "task.traffic.receiver=linear"),
    "regions.keep=[[0,0],[70,0],[70,40],[0,40]]",
    "task.segmentation.send=[next_frame,next_feature,feature,output,nothing,skips,changes]",
    "task.traffic.send=[output,next_frame,skips]",
    "task.detection.send=[next_frame,output,nothing]",
    "task.cover.send=[output,feature,next_frame]",
]
COVER = """
from pipeline import SignalTask
class Cover(SignalTask):
    needs, history = "masks", 2
    def signal(self, seen, clip): return float(seen.sum())
    def loss(self, guess, truth): return abs(guess - truth)
"""


def furnish(folder):
    for group in ("send", "task"):
        (folder / "conf" / group).mkdir(exist_ok=True)
    make_video(folder / "bars.mp4")
    for name, kind in OWN.items():
        (folder / f"conf/send/{name}.yaml").write_text(f"_target_: tests.sending.ways.{kind}")
    (folder / "cover_task.py").write_text(COVER)
    (folder / "conf/task/cover.yaml").write_text("_target_: cover_task.Cover")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ways") / "study"
    assert main(["init", str(folder)]) == 0
    furnish(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv(CONTROL, str(folder))
        patch.setenv("PYTHONPATH", str(CHECKOUT))
        assert main(["run", "--params-only", "executor.workers=1", *STUDY]) == 0
        fetches = [f"fetch {part}" for part in ("videos", "segmenter", "detector")]
        curves = [f"curve {task}" for task in ("segmentation", "traffic", "detection", "cover")]
        for stage in (*fetches, "labels", "extract", *curves, "curves"):
            assert main(["stage", *stage.split()]) == 0
        yield folder


def test_each_way_is_scored_against_the_untouched_frames(study):
    modes = read_stored_ways("segmentation")
    masks = [masks_of(n).any(0)[:40] for n in range(FRAMES + 1)]  # The region cuts off the strip.

    def error(lag):
        pairs = [(masks[t - lag], masks[t]) for t in range(lag + 1, FRAMES)]
        return np.mean([100 - 100 * (a & b).sum() / (a | b).sum() for a, b in pairs])

    for name in ("next_frame", "next_feature"):
        assert modes[name].curves["all"].error == pytest.approx([0, error(1), error(2)])
        assert modes[name].fresh_error == pytest.approx(error(-1))
    assert (
        modes["output"].curves["all"].error.tolist()
        == modes["feature"].curves["all"].error.tolist()
    )
    assert [modes[name].fresh_error for name in ("feature", "output", "nothing")] == [0, 0, 90]


def test_so_are_boxes_and_a_users_signal(study):
    for task in ("detection", "cover"):
        modes = read_stored_ways(task)
        assert modes["next_frame"].curves["all"].error[0] == 0
        assert modes["output"].curves["all"].error[0] > 0 == modes["output"].fresh_error
    assert read_stored_ways("detection")["nothing"].fresh_error == pytest.approx(100 * 2 / 3)
    assert read_stored_ways("traffic")["next_frame"].fresh_error == 2  # Counts go 0, 1, 2, 0.


def test_the_released_files_are_views_of_the_default_way(study):
    for task, name in (("segmentation", "feature"), ("traffic", "output"), ("cover", "output")):
        way = read_stored_ways(task)[name]
        for kind, array in read_all_losses(Path("data", task, "losses.npz"))["bars"].items():
            np.testing.assert_array_equal(array, way.arrays["bars"][kind])
        curve = read_curves(Path("data", task, "curves.csv"))[task]["all"]
        assert curve.high.tolist() == way.curves["all"].high.tolist()


def test_a_frame_is_busy_by_the_truth_whatever_arrives(study):
    for task, busy in (
        ("detection", [len(boxes_of(n)) > 0 for n in range(FRAMES)]),
        ("segmentation", [masks_of(n).any(0)[:40].any() for n in range(FRAMES)]),
    ):
        assert read_stored_ways(task)["nothing"].arrays["bars"]["busy"].tolist() == busy
        assert not all(busy)


def test_an_update_carries_the_receivers_whole_window(study):
    def sizes(task, way):
        return read_stored_ways(task)[way].arrays["bars"]["bytes"][2:6].tolist()

    assert sizes("detection", "next_frame") == [1, 2, 1, 2]
    assert sizes("traffic", "next_frame") == [4, 5, 4, 5]
    assert sizes("traffic", "output") == [60] * 4
    assert (sizes("cover", "feature"), sizes("cover", "next_frame")) == ([16] * 4, [3] * 4)
    rows = list(csv.reader(Path("data/modes.csv").read_text().splitlines()))
    assert rows[:2] == [
        ["task", "mode", "mean_bytes", "max_bytes", "fresh_error"],
        ["segmentation", "next_frame", "1.5", "2", rows[1][-1]],
    ]
    assert len(rows) == 1 + 7 + 3 + 3 + 3


def test_a_way_with_memory_has_its_size_at_each_gap(study):
    def sizes(task, way):
        return GapSizes.of(read_stored_ways(task)[way].arrays["bars"])

    skips = read_stored_ways("segmentation")["skips"]
    assert sizes("segmentation", "skips").size([1, 2, 8]).tolist() == [13, 16, 34]
    assert (skips.mean_bytes, skips.max_bytes) == (pytest.approx((100 + 24 * 13) / 25), 100)
    assert skips.arrays["bars"]["bytes"].tolist() == [13] * FRAMES
    assert sizes("traffic", "skips").size([1, 2, 8]).tolist() == [13, 26, 54]
    assert sizes("segmentation", "output") is None
    masks = [masks_of(n).any(0)[:40] for n in range(FRAMES)]
    later = [n for n in range(FRAMES) if n % 25 and n % 25 % 4 == 0]
    changed = np.mean([2 * np.sum(masks[n] ^ masks[n - 4]) for n in later])
    assert sizes("segmentation", "changes").size(4) == pytest.approx(changed)
    assert read_stored_ways("segmentation")["changes"].fresh_error == 0


def test_a_run_refuses_hidden_state_even_if_the_shards_are_cached(
    study, tmp_path, monkeypatch, capsys
):
    assert main(["init", str(tmp_path / "hidden")]) == 0
    monkeypatch.chdir(tmp_path / "hidden")
    furnish(Path())
    Path("conf/send/skips.yaml").write_text("_target_: tests.sending.ways.HiddenSkips")
    overrides = [*STUDY[:9], "tasks=[segmentation]", "task.segmentation.send=[skips]"]
    assert main(["run", "--params-only", *overrides]) == 0
    for stage in ("fetch videos", "fetch segmenter"):
        assert main(["stage", *stage.split()]) == 0
    monkeypatch.setattr(LocalExecutor, "run", InProcess.run)
    with monkeypatch.context() as as_released:
        as_released.setattr(RoundTrip, "_refuse_hidden_state", lambda *_: None)
        assert main(["stage", "extract"]) == 0
    assert main(["stage", "extract"]) == 1
    assert "send.skips: its `decompress` gives another result" in capsys.readouterr().err


@pytest.mark.slow
def test_check_times_each_way_for_these_models_only(study, capsys):
    settings = validate(compose_params(Path("conf"), STUDY))
    assert camera_seconds(settings) == {}
    assert main(["check", "--quick", *STUDY]) == 0
    assert "segmentation, for a frame: next_frame " in capsys.readouterr().out
    assert len(seconds := camera_seconds(settings)) == 16
    assert min(seconds.values()) > 0
    other = validate(compose_params(Path("conf"), [*STUDY, "+segmenter.variant=1"]))
    assert camera_seconds(other) == {}


@pytest.mark.slow
def test_a_way_added_to_a_finished_study_reaches_the_report(tmp_path):
    variables = {CONTROL: str(tmp_path), "PYTHONPATH": str(CHECKOUT)}
    folder = Folder.create(tmp_path / "study", **variables)
    furnish(folder.path)
    study = [*SMALL_SWEEPS, *STUDY[:9], "tasks=[segmentation]", "scheduler.policies=[maf]"]
    folder.run(*study)
    curves = folder.table("curves.csv")
    output = folder.run(*study, "task.segmentation.send=[feature,next_frame,output]")
    assert {"extract", "curve@segmentation", "report"} <= stages_run(output)
    assert folder.table("curves.csv") == curves
    assert "Nothing beats <strong>next_frame, feature</strong>" in folder.page()
    assert (folder.path / "data/report/bytes-segmentation.pdf").exists()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("task.segmentation.send=[jpeg_50]", "jpeg_50 cannot be used: this segmenter learns from"),
        ("task.traffic.send=[jpeg_50]", "this detector learns from the frames before"),
        ("task.traffic.send=[jpeg_50] detector=yolov8", "this segmenter learns from"),
        ("task.segmentation.send=[feature_small]", "floating-point"),
        ("task.traffic.send=[feature]", "a detector is not split in two"),
        ("task.traffic.send=[jpeg_50] detector=labels detector.path=.", "has no model to run"),
        ("task.segmentation.send=[output] profile=published", "it needs videos"),
        ("task.segmentation.send=[png]", "there is no way 'png'; choose from feature, output"),
        ("task.segmentation.send=[output,output]", "output appears twice"),
        ("task.segmentation.send=[]", "expected a list"),
        ("task.segmentation.send=[jpeg_50] send.jpeg_50.quality=0", "jpeg_50: quality must be"),
        ("task.segmentation.send=[output] send.output._target_=pathlib.Path", "pipeline.Way"),
    ],
)
def test_a_way_that_cannot_work_is_refused_with_the_reason(overrides, cause):
    with pytest.raises(InputError, match=cause):
        validate(compose_params(CHECKOUT / "conf", overrides.split()))


def test_a_way_is_unbeaten_unless_another_is_no_larger_no_worse_and_not_equal():
    curve = Curve(*np.ones((4, 1)))
    points = {"a": (9, 0), "b": (5, 2), "c": (5, 2), "d": (6, 2), "e": (5, 3), "f": (7, np.nan)}
    ways = [WayResult(name, "frame", b, b, error, curve) for name, (b, error) in points.items()]
    assert [way.name for way in unbeaten(ways)] == ["b", "c", "f", "a"]
    assert ways[3].beaten_by(ways) == ["b", "c"]
