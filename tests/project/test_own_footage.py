"""A user's own videos and model, through a kill and later changes."""

import os
import signal
import subprocess
import time

import pytest

from pipeline.sources.generated.scenes import Scene
from tests.project.harness import QUICK, Folder, stages_run

OWN = [
    *QUICK,
    "videos=local",
    "videos.path=mes vidéos $1",
    "detector=custom",
    "detector._target_=my_models.Bright",
    "shard_frames=50",
]
NAMES = ["=SUM(1) <b>$x$", "north/cam", "south/cam"]
PLUG_IN = """
import os, time
import numpy as np

class Bright:
    def detect(self, frames, attention):
        with open("detected", "a") as log:
            log.write("." * len(frames))
        while os.path.exists("hang") and os.path.getsize("detected") > 120:
            time.sleep(0.05)
        box = np.array([[0, 0, 8, 8, 1]], np.float32)
        return [box.repeat(int((frame > LEVEL).sum()) % 7, axis=0) for frame in frames]

LEVEL = 150
"""

pytestmark = pytest.mark.slow


def add_video(folder, name, seed, width=160):
    path = folder.path / "mes vidéos $1" / f"{name}.MP4"
    path.parent.mkdir(parents=True, exist_ok=True)
    Scene(seed, 200, width, 96).write(path.with_suffix(".mp4"))
    path.with_suffix(".mp4").rename(path)


def frames_detected(folder):
    """Since the last call."""
    log = folder.path / "detected"
    count = log.stat().st_size if log.exists() else 0
    log.unlink(missing_ok=True)
    return count


def kill_during_extraction(folder):
    (folder.path / "hang").touch()
    log = folder.path / "detected"
    command = ["aoi", "run", *OWN, "executor.workers=1"]
    process = subprocess.Popen(command, cwd=folder.path, env=folder.environment, process_group=0)
    try:
        deadline = time.monotonic() + 300
        while not log.exists() or log.stat().st_size <= 120:
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    (folder.path / "hang").unlink()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Folder.create(tmp_path_factory.mktemp("own") / "project")
    (folder.path / "my_models.py").write_text(PLUG_IN)
    for seed, name in enumerate(NAMES):
        add_video(folder, name, seed, width=160 + 32 * seed)
    kill_during_extraction(folder)
    frames_detected(folder)
    # What a disk that filled up at the same moment leaves of DVC's own records.
    lock = folder.path / "dvc.lock"
    lock.write_bytes(lock.read_bytes()[:70])
    (folder.path / ".dvc/tmp/rwlock").write_bytes(b"")
    folder.run(*OWN)
    folder.resumed_frames = frames_detected(folder)
    return folder


def test_the_same_command_carries_on_after_a_kill(folder):
    assert folder.resumed_frames == 3 * 200 - 2 * 50


def test_file_names_stay_text(folder):
    videos = {row["video"] for row in folder.table("curves.csv")}
    assert videos >= {"all", "'=SUM(1) <b>$x$", "north/cam", "south/cam"}
    assert "=SUM(1) &lt;b&gt;$x$" in folder.page()
    assert "<b>" not in folder.page()
    assert "The input was generated" not in folder.page()


def test_plain_dvc_notices_a_new_video_and_extracts_only_that(folder):
    add_video(folder, "west", seed=9)
    ran = stages_run(folder.call("dvc", "repro", "extract"))
    assert ran == {"fetch-videos", "labels", "adapt", "extract"}
    assert frames_detected(folder) == 200


def test_plain_dvc_notices_an_edited_plug_in_but_not_its_comments(folder):
    plug_in = folder.path / "my_models.py"
    plug_in.write_text(PLUG_IN + "# a remark\n")
    assert stages_run(folder.call("dvc", "repro", "extract")) == {"fetch-model@detector"}
    masks = {file: file.stat().st_ino for file in folder.path.glob(".cache/shards/masks-*/*.shard")}
    assert masks

    plug_in.write_text(PLUG_IN.replace("150", "140"))
    assert "extract" in stages_run(folder.call("dvc", "repro", "extract"))
    assert frames_detected(folder) >= 3 * 200
    assert masks == {file: file.stat().st_ino for file in masks}


def test_a_bad_video_is_named_and_costs_no_result(folder):
    before, broken = folder.tables(), folder.path / "mes vidéos $1/broken.avi"
    broken.touch()
    try:
        assert "broken.avi is empty" in folder.run(*OWN, fails=True)
    finally:
        broken.unlink()
    assert folder.tables() == before
