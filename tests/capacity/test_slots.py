"""`slot_seconds`: footage of several frame rates, pooled by time."""

from pathlib import Path

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.opencv import import_cv2
from pipeline.project.compose import compose_params
from pipeline.project.folder import create_folder
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.study.frames import frames_of
from pipeline.study.slots import slot_seconds, spaced, timed
from tests.labels.study import SMALL, run_stages
from tests.project.harness import CHECKOUT, Folder

cv2 = import_cv2()
RATES = 15, 25, 30
SPEED, LENGTH = 15, 24  # of the car, in pixels a second and pixels


def settings(*overrides):
    return Settings.parse(compose_params(CHECKOUT / "conf", overrides))


def videos(*rates):
    return [Video(f"at-{rate}", Path(), "0", 3000, 64, 64, rate) for rate in rates]


@pytest.mark.parametrize(
    ("rates", "seconds", "steps", "stride"),
    [
        ((15, 25, 30), 0.2, [3, 5, 6], 1),
        ((15, 25, 30), 1, [3, 5, 6], 5),
        ((15, 30), 0.4, [1, 2], 6),
        ((29.97, 30), 0.1, [1, 1], 3),
    ],
)
def test_only_the_shared_instants_are_extracted(rates, seconds, steps, stride):
    given = settings(f"slot_seconds={seconds}")
    found = spaced(given, videos(*rates))
    assert [frames_of(given, video).step for video in found] == steps
    assert timed(given, found).stride == stride
    assert [Video.from_json(video.to_json()) for video in found] == found


@pytest.mark.parametrize(
    ("rates", "overrides", "message"),
    [
        ((30, 25), ["slot_seconds=0.1"], r"2\.5 frames of at-25.*slot_seconds=0\.2 is"),
        ((10,), ["slot_seconds=0.01"], r"0\.1 frames.*slot_seconds=0\.1 is"),
        ((10, None), ["slot_seconds=1"], "frame rate of at-None: set videos.fps"),
        ((30,), ["slot_seconds=1000"], "over the limit of 10,000"),
        ((30,), ["slot_seconds=0.1", "videos.step=2"], "videos.step=2 has to divide 3"),
    ],
)
def test_a_slot_that_does_not_fit_is_refused(rates, overrides, message):
    with pytest.raises(InputError, match=message):
        spaced(settings(*overrides), videos(*rates))


def test_a_slot_of_frames_has_a_length_only_at_one_known_rate():
    given = settings("frames_per_slot=3")
    assert slot_seconds(given, videos(30, 30)) == pytest.approx(0.1)
    assert slot_seconds(given, videos(30, 25)) is None
    assert slot_seconds(given, videos(None)) is None


def film(path, rate, seconds=40):
    """One car that crosses again and again at the same speed, whatever the rate."""
    path.parent.mkdir(exist_ok=True)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"FFV1"), rate, (128, 64))
    for frame in range(seconds * rate):
        picture = np.full((64, 128, 3), 96, np.uint8)
        left = frame * SPEED // rate % (128 - LENGTH)
        picture[24:40, left : left + LENGTH] = (30, 30, 220)
        writer.write(picture)
    writer.release()


@pytest.fixture
def study(tmp_path, monkeypatch):
    create_folder(tmp_path)
    monkeypatch.chdir(tmp_path)
    return Folder(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("share", [1, 0.6])
def test_one_scene_at_three_rates_has_one_curve(study, share):
    for rate in RATES:
        film(study.path / f"clips/{rate}.avi", rate)
    tasks = ["segmentation", "traffic", "detection"]
    overrides = ["videos.path=clips", "slot_seconds=0.2", "max_age=4", f"sampling.share={share}"]
    stages = [*(f"curve {task}" for task in tasks), "curves", "replay"]
    run_stages([*overrides, f"tasks=[{','.join(tasks)}]"], *stages)
    rows = study.table("curves.csv")
    assert {float(row["seconds"]) / int(row["age"]) for row in rows[:2]} == {0.2}
    for row in rows:
        if row["task"] != "traffic":
            # Two rectangles that are this far apart, but for the jump back to the start.
            shift = SPEED * float(row["seconds"])
            expected = 100 * (1 - (LENGTH - shift) / (LENGTH + shift))
            assert float(row["error"]) == pytest.approx(expected, abs=7), row
    assert study.table("replay.csv")


def test_at_one_rate_it_is_frames_per_slot(study, capsys):
    film(study.path / "road.avi", 15, seconds=8)
    common, stages = ["videos.path=road.avi", "tasks=[segmentation]"], ["curve segmentation"]
    run_stages([*common, "frames_per_slot=3"], *stages)
    by_frames = study.tables()
    assert "are in the cache" not in capsys.readouterr().err
    run_stages([*common, "slot_seconds=0.2"], *stages)
    assert study.tables() == by_frames
    assert "120 of 120 frames are in the cache" in capsys.readouterr().err


def test_a_video_is_extracted_anew_when_its_spacing_changes(study, capsys):
    film(study.path / "clips/30.avi", 30, seconds=4)
    common = ["videos.path=clips", "tasks=[segmentation]", "slot_seconds=0.2", "max_age=2"]
    run_stages(common)
    film(study.path / "clips/15.avi", 15, seconds=4)
    assert main(["run", "--dry-run", *SMALL, *common]) == 0
    assert "Frames to extract: 120, of which 0 are" in capsys.readouterr().out
