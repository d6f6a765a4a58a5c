"""From a folder of footage to the stages' records and curves."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from pipeline.errors import InputError
from pipeline.project.compose import compose_params
from pipeline.sources import ngsim
from pipeline.stages import fetch
from pipeline.study.validation import validate
from pipeline.study.videos import fetched_videos, names
from tests.project.harness import CHECKOUT, Folder
from tests.sources.filming import film, playlist, road
from tests.sources.portal import closed_port_url

CUT = "peachtree-camera4-0400pm-0415pm"
RELEASED_DRAW = [
    "lankershim-camera2-0830am-0845am",
    "lankershim-camera2-0845am-0900am",
    "nb-camera2-0400pm-0415pm",
    "nb-camera6-0400pm-0415pm",
    "peachtree-camera4-0400pm-0415pm",
    "peachtree-camera8-1245pm-0100pm",
    "sb-camera4-0805am-0820am",
    "sb-camera5-0820am-0835am",
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(*overrides):
    return validate(compose_params(CHECKOUT / "conf", overrides))


def fetch_local(path, *overrides):
    fetch.run(settings("videos=local", f"videos.path={path}", *overrides), "videos")
    return fetched_videos()


def test_short_files_are_refused_with_the_setting_that_joins_them(tmp_path):
    for part in range(4):
        film(tmp_path / f"parts/cam_{part}.mp4", road(range(150 * part, 150 * part + 150)))
    with pytest.raises(InputError, match=r"(?s)too short.*videos\.join=true"):
        fetch_local("parts")
    with pytest.raises(InputError, match="too short") as raised:
        fetch_local("parts/cam_0.mp4")
    assert "join" not in str(raised.value)
    assert [video.frames for video in fetch_local("parts", "videos.join=true")] == [600]


def test_only_the_listed_tasks_say_what_is_too_short(tmp_path):
    film(tmp_path / "a.mp4", road(22))
    with pytest.raises(InputError, match=r"^task\.traffic: a\.mp4: too short"):
        fetch_local("a.mp4", "max_age=10")
    assert fetch_local("a.mp4", "max_age=10", "tasks=[segmentation]")


def test_holes_that_leave_no_pair_are_refused_before_extraction(tmp_path):
    times = [100 * burst + n for burst in range(6) for n in range(21)]
    film(tmp_path / "a.mp4", road(times), times=times)
    with pytest.raises(InputError, match=r"has 21 frames.*Set max_age=10 or less"):
        fetch_local("a.mp4", "max_age=11", "tasks=[segmentation]")
    assert fetch_local("a.mp4", "max_age=10", "tasks=[segmentation]")


def test_a_draw_of_ngsim_warns_before_any_download_and_can_be_of_whole_videos(caplog):
    draw = "videos=ngsim", "videos.count=8", f"videos.portal={closed_port_url()}"
    with pytest.raises(InputError, match="Cannot reach"):
        fetch.run(settings(*draw), "videos")
    assert CUT in caplog.text and "videos.only_whole=true" in caplog.text
    released = names(settings(*draw).videos)
    assert released == RELEASED_DRAW
    caplog.clear()
    whole = names(settings(*draw, "videos.only_whole=true").videos)
    assert len(whole) == 8 and set(released) - set(whole) == set(released) & set(ngsim.CUT_SHORT)
    assert not caplog.text
    with pytest.raises(InputError, match="1 to 68 whole videos"):
        ngsim.choose_videos(69, 0, only_whole=True)


@pytest.mark.slow
def test_every_kind_of_recording_through_dvc(tmp_path):
    study = Folder.create(tmp_path / "study")
    footage, pictures = study.path / "footage", road(120)
    for part in range(4):  # Without loss, so that the pixels are the same.
        film(footage / f"parts/{part}.mp4", pictures[30 * part : 30 * part + 30], qp="0")
    film(footage / "clean/a.mp4", pictures, qp="0")
    times = [*range(60), *range(100, 160)]
    film(footage / "hole/a.mp4", road(times), times=times)
    playlist(footage / "list/index.m3u8", pictures)
    (footage / "images").mkdir()
    for number, picture in enumerate(pictures):
        Image.fromarray(picture).save(footage / f"images/{number}.png")

    def curves(*overrides):
        options = "tasks=[segmentation]", "max_age=5", "resamples=100", "executor.workers=1"
        study.run("--params-only", "videos=local", *options, *overrides)
        study.call("dvc", "repro", "curves")
        return by_video()

    def by_video():
        found = {}
        for row in study.table("curves.csv"):
            found.setdefault(row["video"], []).append((float(row["error"]), int(row["samples"])))
        return {name: np.array(rows).T for name, rows in found.items()}

    found = curves("videos.path=footage", "videos.join=true")
    np.testing.assert_array_equal(found["parts"], found["clean/a"])
    for name in "list/index", "images":
        np.testing.assert_array_equal(found[name][1], found["clean/a"][1])
    assert list(found["hole/a"][1]) == [120 - 2 * 2 * age for age in range(1, 6)]
    warnings = json.loads((study.path / "data/inputs/videos.json").read_text())["warnings"]
    assert any("footage/hole/a.mp4 has a hole in time" in warning for warning in warnings)

    assert curves("videos.path=footage/list/index.m3u8")["index"][0].min() > 5
    still = playlist(tmp_path / "still/index.m3u8", [pictures[0]] * 120)
    assert still.read_bytes() == (footage / "list/index.m3u8").read_bytes()
    shutil.copytree(still.parent, footage / "list", dirs_exist_ok=True)
    study.call("dvc", "repro", "curves")
    assert not by_video()["index"][0].any()
