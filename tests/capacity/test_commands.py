"""`aoi capacity` and `aoi compare` on small studies."""

import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from pipeline import InputError, load_scenario
from pipeline.curves import difference
from pipeline.curves.bands import summarise
from pipeline.files.tables.csv_out import read_csv
from pipeline.study.finished import Finished
from pipeline.study.specs import task_spec
from pipeline.study.ways.camera_time import record_camera_seconds
from pipeline.study.ways.listed import ways_of
from tests.capacity.conftest import make

SLOT = 0.1


def size_of(study, task, mode):
    rows = {(row["task"], row["mode"]): row for row in study.table("modes")}
    return float(rows[task, mode]["mean_bytes"])


def test_the_command_matches_the_closed_form_on_the_stored_curve(road, aoi):
    size = min(size_of(road, "segmentation", mode) for mode in ("feature", "output"))
    error = road.curve("segmentation").error[:5].mean()
    command = f"capacity --uplink {3 * size / SLOT} B/s --max-error segmentation={error}"
    answer = json.loads(aoi(f"{command} --json"))
    assert (answer["cameras"], answer["most_cameras"]) == (15, 15)
    (send,) = answer["sends"]
    assert [send[key] for key in ("bytes", "per_second", "error")] == pytest.approx(
        [size, 2, error]
    )
    assert [way["mode"] for way in answer["alone"]] == ["feature", "output"]
    assert answer["replay"][0]["replayed"] == pytest.approx(error, rel=0.3)
    first = aoi(command).splitlines()[0]
    assert f"carries 15 cameras, each sending {send['mode']} " in first and "every 0.5 s" in first


def test_the_figure_and_the_scenario(road, aoi, tmp_path):
    files = f"--plot {tmp_path}/a.png --scenario {tmp_path}/a.yaml"
    aoi(f"capacity --uplink 20kbit/s --cameras 3 --delay 200 ms --compute output=0.1s {files}")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    problem = load_scenario(tmp_path / "a.yaml").problem
    assert (len(problem.sources), len(problem.tasks), problem.channels) == (3, 6, 250)
    assert {task.delay for task in problem.tasks} == {2}


def test_each_burden_costs_cameras(road):
    def cameras(**options):
        return road.capacity("100 kbit/s", {"segmentation": 30}, **options).cameras

    slow = dict.fromkeys(["feature", "segmentation.output"], "0.1s")
    burdens = {"delay": "0.1s", "delivery": "80%", "overhead": "40B", "compute": slow}
    assert all(0 < cameras(**{name: value}) < cameras() for name, value in burdens.items())
    assert cameras(videos="each") == cameras()


def test_measured_compute_is_what_the_check_recorded(copy):
    with chdir(copy.folder):
        settings = Finished.here().settings
        task = task_spec(settings, "segmentation")
        for way in ways_of(settings, task):
            record_camera_seconds(settings, task, way, 0.1)
    given = dict.fromkeys(["feature", "output"], "100ms")
    answers = [copy.capacity(1e5, {"segmentation": 30}, compute=c) for c in ("measured", given)]
    assert answers[0].sends == answers[1].sends != []


def test_an_unreachable_target_is_said_to_be_so(aoi):
    command = "capacity --uplink 1Gbit/s --max-error segmentation=0.01"
    assert aoi(command).startswith("No rate can reach a segmentation error of 0.01")
    answer = json.loads(aoi(f"{command} --json"))
    assert (answer["cameras"], answer["most_cameras"], answer["sends"]) == (0, 0, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "try segmentation="),
        ("--max-error speed=3", "no task 'speed'"),
        ("--max-error 3", "give TASK=E"),
        ("--max-error traffic=1 traffic=2", "once for each"),
        ("--cameras 0", "from 1 to"),
        ("--cameras 2 --delay 80", "not a time"),
        ("--cameras 2 --overhead 2kB", "to 1 kB"),
        ("--cameras 2 --videos nowhere", "no curve for the video 'nowhere'"),
        ("--cameras 2 --compute png=1s", "no way 'png'"),
        ("--cameras 2 --compute measured", "run `aoi check`"),
        ("--cameras 2 --plot a.txt", "ends in .png"),
        ("--cameras 2 --scenario params.yaml", "would overwrite"),
    ],
)
def test_bad_options_are_named(aoi, options, message):
    assert message in aoi(f"capacity --uplink 1Mbps {options}", fails=True)


def test_a_study_of_an_earlier_release_has_its_one_way(road, copy):
    for task in ("segmentation", "traffic"):
        for name in ("modes.csv", "mode_costs.csv"):
            (copy.folder / "data" / task / name).unlink()
    old, new = (study.capacity(1e5, {"segmentation": 30}) for study in (copy, road))
    assert old.cameras == new.alone[0].cameras > 0
    assert old.replay and "mean sizes" in str(old)


def test_results_of_other_settings_are_refused(copy):
    stage = {"params": {"params.yaml": {"frames_per_slot": 2}}}
    (copy.folder / "dvc.lock").write_text(json.dumps({"stages": {"curve@segmentation": stage}}))
    with pytest.raises(InputError, match="not that of the results"):
        copy.capacity(1e5, cameras=1)


@pytest.mark.slow
def test_studies_are_paired_on_the_same_frames_and_matched_by_time(road, copy, aoi, tmp_path):
    slower = make(road.folder.with_name("slower"), "frames_per_slot=2", "max_age=3")
    (copy.folder / "data/accuracy.json").write_text('{"accuracy": {"all": {"f1": 0.39}}}')
    command = f"compare . {copy.folder} {slower.folder}"
    first, same, other = json.loads(aoi(f"{command} --json"))["tasks"]["segmentation"]["studies"]
    assert same["paired"] and same["cameras"] == first["cameras"] > 0
    assert not any(same["difference"]["error"] + same["difference"]["high"])
    # Its ages are the even ones of the first, and it ends sooner.
    change = other["difference"]["error"]
    assert not other["paired"] and change[1:6:2] == pytest.approx([0] * 3, abs=1e-9)
    assert change[0] is change[6] is None
    text = aoi(f"{command} --plot {tmp_path}/a.svg")
    assert "f1" in text and "0.39" in text and (tmp_path / "a.svg").exists()
    assert "given twice" in aoi("compare . .", fails=True)
    assert "at least two" in aoi("compare .", fails=True)
    assert "is not a study" in aoi("compare . conf", fails=True)


def test_a_sweep_ends_with_the_comparison_and_its_summary_has_f1(copy, aoi, monkeypatch):
    def run_with(params, settings):
        f1 = {0.5: 0.82, 0.9: 0.39}[settings.scheduler.discount]
        Path("data/accuracy.json").write_text(json.dumps({"accuracy": {"all": {"f1": f1}}}))
        for name in ("dvc.lock", "data/metrics.json"):
            Path(name).write_text("{}")

    monkeypatch.chdir(copy.folder)
    monkeypatch.setattr("pipeline.project.multirun.run_with", run_with)
    text = aoi("run -m scheduler.discount=0.5,0.9")
    assert "difference, paired" in text and "#1 scheduler.discount=0.9  0.39" in text
    (sweep,) = Path("multirun").glob("*/*")
    assert [row["accuracy.all.f1"] for row in read_csv(sweep / "summary.csv")] == ["0.82", "0.39"]
    assert aoi(f"compare {sweep}") in text and (sweep / "compare.png").exists()


def test_a_paired_band_covers_the_true_difference_and_is_narrower():
    rng, covered = np.random.default_rng(0), 0
    for seed in range(40):
        base = 50 + 10 * rng.normal(size=(1, 400))
        other = base + 2 + rng.normal(size=base.shape)
        pairs = difference.paired([other], [base], seed, 200)
        apart = difference.unpaired(*(summarise([each], seed, 200) for each in (other, base)))
        covered += pairs.low[0] <= 2 <= pairs.high[0]
        assert pairs.error == pytest.approx(apart.error)
        assert pairs.high - pairs.low < (apart.high - apart.low) / 5
    assert covered >= 35
