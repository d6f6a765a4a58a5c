"""`aoi capacity` on recorded links, and what it says where a count could mislead."""

import json
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pipeline import InputError, Study
from pipeline.api.workdir import inside
from pipeline.cli import main
from tests.capacity.conftest import STAGES, make
from tests.labels.study import SIZE, SMALL, cars, run_stages
from tests.project.harness import CHECKOUT

TARGET = {"segmentation": 30}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("pipeline.replay.attempt._LEAST_CAMERA_SLOTS", 100_000)
    monkeypatch.setattr("pipeline.replay.attempt._LEAST_DECISIONS", 500)


def link_file(folder, rates, heading="kbit/s"):
    rows = "".join(f"{second},{rate}\n" for second, rate in enumerate(rates))
    (folder / "link.csv").write_text(f"time (s),{heading}\n{rows}")
    return folder / "link.csv"


def test_a_steady_file_gives_the_count_of_its_rate_and_its_delays_count(road, tmp_path):
    steady = road.capacity("200 kbit/s", TARGET)
    recorded = road.capacity(link_file(tmp_path, [200] * 5), TARGET)
    assert recorded.recorded.cameras_at_mean_rate == steady.cameras > 50
    assert recorded.cameras == pytest.approx(steady.cameras, rel=0.02)
    late = road.capacity(link_file(tmp_path, ["200,200"] * 5, "kbit/s,rtt (ms)"), TARGET)
    delayed = road.capacity("200 kbit/s", TARGET, delay="100ms")
    assert late.cameras == pytest.approx(delayed.cameras, rel=0.02)
    assert late.recorded.mean_delay == pytest.approx(0.1)


@pytest.mark.slow
def test_the_answer_for_a_link_that_stops(road, aoi, tmp_path):
    path = link_file(tmp_path, ([250] * 19 + [0]) * 2)
    command = f"capacity --uplink {path} --max-error segmentation=30"
    answer, text = json.loads(aoi(f"{command} --json")), aoi(command)
    link = answer["recorded"]
    assert (link["mean_rate"], link["longest_outage"]) == pytest.approx((237_500, 1))
    assert answer["cameras_low"] <= answer["cameras"] < link["cameras_at_mean_rate"]
    errors = {row["policy"]: row["error"] for row in answer["policies"]}
    assert errors["first_come"] > 30 >= errors["turns"] == answer["sends"][0]["error"]
    assert errors["mgf"] == pytest.approx(errors["turns"], rel=0.1)
    assert text.startswith(f"The recorded link carries {answer['cameras']} cameras")
    assert "link.csv was read as a table" in text and "a longest outage of 1 s" in text
    assert "At the mean rate, no schedule that is blind to content" in text
    assert "While the scene is busy" in text and "worst twentieth of seconds" in text
    # One more camera misses the target.
    assert not road.capacity(path, TARGET, cameras=answer["cameras"] + 1).meets_targets


def test_the_bound_is_for_the_error_that_the_recorded_link_gives(road, tmp_path):
    answer = road.capacity(link_file(tmp_path, [250] * 9 + [0]), cameras=40)
    errors = {send.task: send.error for send in answer.sends}
    assert answer.most_cameras == road.capacity("225 kbit/s", errors).most_cameras > 45
    answer.write_scenario(tmp_path / "link.yaml")
    assert "a steady link of the mean rate" in (tmp_path / "link.yaml").read_text()


@pytest.mark.slow
def test_a_users_policy_is_replayed_beside_the_plan(copy, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.delitem(sys.modules, "ours", raising=False)
    (copy.folder / "ours.py").write_text(
        "def oldest(ages, room):\n"
        "    return [task for task in (-room.ages).argsort().tolist() if room.take(task)]\n"
        "def idle(ages):\n"
        "    open('params.yaml').close()  # it runs in the study's folder\n"
        "    return []\n"
    )
    with chdir(copy.folder):
        given = "videos.path=road.avi", "cache=../cache", "task.segmentation.send=[feature,output]"
        policies = "scheduler.policies=[mgf,ours:oldest,ours:idle]"
        assert main(["run", "--params-only", *SMALL, *given, policies]) == 0
    errors = {row.policy: row.error for row in copy.capacity("100 kbit/s", TARGET).policies}
    assert errors["ours:oldest"] == pytest.approx(errors["turns"], rel=0.1)
    assert errors["ours:idle"] == pytest.approx(copy.curve("segmentation").error[-1], rel=0.02)


def test_a_trace_past_the_limit_is_refused_before_any_planning(road, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.api.replayed.MAX_SLOTS", 99)
    monkeypatch.setattr("pipeline.api.capacity.solve", None)
    with pytest.raises(InputError, match=r"lasts 100 slots, and the limit is 99; keep .* 9\.9 s"):
        road.capacity(link_file(tmp_path, [200] * 10), TARGET)


@pytest.mark.slow
def test_a_trigger_says_what_it_saves_and_needs_the_model_in_every_slot(road, aoi):
    command = "capacity --uplink 100kbit/s --max-error segmentation=30 --trigger change"
    trigger = json.loads(aoi(f"{command} --json"))["trigger"]
    # The cars never stop, so there is nothing to save.
    assert trigger["savings"][0]["updates"] == pytest.approx(1, abs=0.1)
    assert trigger["at_fixed_times"] == pytest.approx(road.capacity(1e5, TARGET).cameras, rel=0.1)
    assert "blind to content" in aoi(command)
    assert road.capacity(1, TARGET, trigger="change").again(1e5, TARGET).trigger
    slow = f"{command} --compute output=0.11s feature=0.11s"
    assert "run its model in every slot" in aoi(slow, fails=True)


@pytest.mark.slow
def test_an_answer_for_a_users_task_can_be_asked_again_outside_the_study(copy):
    shutil.copy(CHECKOUT / "examples/own_task.py", copy.folder)
    (copy.folder / "conf/task").mkdir(exist_ok=True)
    shutil.copy(CHECKOUT / "examples/occupancy.yaml", copy.folder / "conf/task")
    with inside(copy.folder):
        given = ["videos.path=road.avi", "cache=../cache", "tasks=[segmentation,traffic,occupancy]"]
        run_stages(given, "curve occupancy", *STAGES)
    target = {"occupancy": copy.curve("occupancy").error[3]}
    assert copy.capacity(1e4, target, trigger="change").again(2e4, target).trigger


def test_the_headline_says_what_it_assumes_of_compute(road):
    free, slow = (road.capacity("1Tbit/s", TARGET, compute=c) for c in (None, {"feature": "2s"}))
    assert free.cameras > 10**8 and "assumes a camera takes no time" in free.sentence
    timed = road.capacity(1e5, TARGET, compute={"output": "50ms", "feature": "50ms"})
    assert "allows a camera 50 ms" in timed.sentence and slow.sends[0].mode == "output"


@pytest.mark.slow
def test_a_slot_or_a_max_age_that_limits_the_count_is_named(road, aoi):
    coarse = make(road.folder.with_name("coarse"), "frames_per_slot=2", "max_age=2")
    fine = road.curve("segmentation").error
    target = {"segmentation": (fine[0] + fine[1]) / 2}
    assert (
        road.capacity(1e7, target).cameras > 0 == (answer := coarse.capacity(1e7, target)).cameras
    )
    assert "A shorter slot would" in str(answer) and "frames_per_slot=1" in str(answer)
    command = f"compare . {coarse.folder} --max-error segmentation={fine[:6].mean()}"
    (note,) = json.loads(aoi(f"{command} --json"))["tasks"]["segmentation"]["notes"]
    assert "coarse: More cameras may fit" in note and "Raise max_age" in note


@pytest.mark.slow
def test_the_share_of_undecided_pixels_is_given_with_the_count(copy):
    with chdir(copy.folder):
        Path("gt").mkdir()
        for frame, boxes in cars().items():
            mask = np.zeros(SIZE[::-1], np.uint8)
            for left, top, right, bottom in boxes.astype(int):
                mask[top:bottom, left:right] = 170
                mask[top + 1 : bottom - 1, left + 1 : right - 1] = 255
            Image.fromarray(mask).save(f"gt/gt{frame + 1:06d}.png")
        labelled = "labels.masks=gt", "task.segmentation.truth=labels"
        run_stages(["videos.path=road.avi", "cache=../cache", *labelled], *STAGES)
    text = str(Study(copy.folder).capacity("10 Mbit/s", TARGET))
    assert (
        f"leave undecided {1 - 22 * 12 / (24 * 14):.0%} of" in text and "lowers the error" in text
    )
    with pytest.raises(InputError, match="labels, which a camera cannot see"):
        copy.capacity("10 Mbit/s", TARGET, trigger="change")
