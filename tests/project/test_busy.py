"""Two hands on one folder."""

import errno
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.disk import sha256
from pipeline.features.store import read_boxes
from tests.project.harness import SMALL, stages_run

# The traffic task, which waits in mid-stage for as long as a file is there.
GATED = """
import pathlib, time
from pipeline.tasks.traffic import TrafficPrediction

class Gated(TrafficPrediction):
    def measure(self, clips, setup):
        if pathlib.Path("gate").exists():
            pathlib.Path("waiting").touch()
        while pathlib.Path("gate").exists():
            time.sleep(0.05)
        return super().measure(clips, setup)
"""
STUDY = [*SMALL, "task.traffic._target_=gated.Gated", "task.traffic.receiver=last-value"]
TRAFFIC = "curve@traffic"


@pytest.fixture
def folder(folder):
    """Without the stages after the curves, which only take time here."""
    stages = folder.path / "dvc.yaml"
    stages.write_text(stages.read_text().partition("  evaluate:\n")[0])
    (folder.path / "gated.py").write_text(GATED)
    (folder.path / "gate").touch()
    return folder


def contents(folder):
    return {file: sha256(file) for file in folder.path.rglob("*") if file.is_file()}


def let_through(folder, process):
    (folder.path / "gate").unlink()
    return process.communicate(timeout=900)[0]


def traffic(folder):
    rows = folder.table("traffic/curves.csv")
    return [float(row["error"]) for row in rows if row["video"] == "all"]


def held_counts(folder, stride):
    """The curve of holding the last count, over the held-out frames."""
    videos = read_boxes(folder.path / "data/features/boxes")
    with np.load(folder.path / "data/traffic/losses.npz") as file:
        pairs = [(video.counts, file[f"targets_{n}"]) for n, video in enumerate(videos)]
    lags = stride * np.arange(1, 9)[:, None]
    return np.hstack([(counts[at] - counts[at - lags]) ** 2 for counts, at in pairs]).mean(axis=1)


@pytest.mark.slow
def test_a_second_run_is_refused_and_a_third_gives_its_own_curve(folder):
    with folder.running("aoi", "run", *STUDY, "frames_per_slot=2", until="waiting") as first:
        before = contents(folder)
        refusal = folder.run(*STUDY, "frames_per_slot=4", fails=True)
        assert "is busy with `aoi run" in refusal and f"process {first.pid}" in refusal
        assert "is busy" in folder.call("aoi", "repro", fails=True)
        assert contents(folder) == before
        output = let_through(folder, first)
    assert first.returncode == 0, output
    assert traffic(folder) == pytest.approx(held_counts(folder, 2))
    assert TRAFFIC in stages_run(folder.run(*STUDY, "frames_per_slot=4"))
    assert traffic(folder) == pytest.approx(held_counts(folder, 4))


@pytest.mark.slow
def test_a_stage_under_plain_dvc_keeps_a_run_out_and_notices_an_edit(folder):
    params = folder.path / "params.yaml"
    folder.run("--params-only", *STUDY)
    with folder.running("dvc", "repro", TRAFFIC, until="waiting") as dvc:
        assert "is busy with `aoi stage curve traffic`" in folder.run(*STUDY, fails=True)
        params.write_text(params.read_text().replace("frames_per_slot: 2", "frames_per_slot: 4"))
        assert "params.yaml changed during the run" in let_through(folder, dvc)
    assert dvc.returncode
    assert TRAFFIC in stages_run(folder.call("aoi", "repro"))


@pytest.mark.slow
def test_ctrl_c_keeps_the_earlier_results(folder):
    before = folder.tables()
    with folder.running("aoi", "run", *STUDY, until="waiting") as run:
        assert folder.tables() != before
        os.killpg(run.pid, signal.SIGINT)
        assert "Traceback" not in run.communicate(timeout=900)[0]
    assert run.returncode == 130
    assert folder.tables() == before


@pytest.mark.slow
def test_ctrl_c_as_the_first_curve_begins_is_not_lost(folder):
    before = folder.tables()
    with folder.running("aoi", "run", *STUDY, "max_age=7", until="params.yaml") as run:
        assert any("aoi stage curve" in line for line in run.stdout)
        os.killpg(run.pid, signal.SIGINT)
        output = run.communicate(timeout=900)[0]
    assert (run.returncode, output.split()[-1]) == (130, "interrupted")
    assert "Traceback" not in output and folder.tables() == before


@pytest.mark.slow
def test_a_lock_from_another_node_does_not_stop_a_run(folder):
    holder = {"pid": os.getpid(), "cmd": "dvc repro"}
    lock = {"write": {str(folder.path / "data/traffic"): holder}, "read": {}}
    (folder.path / "gate").unlink()
    folder.run("--params-only", *STUDY)
    (folder.path / ".dvc/tmp/rwlock").write_text(json.dumps(lock))
    assert "is busy" in folder.call("dvc", "repro", TRAFFIC, fails=True)
    assert TRAFFIC in stages_run(folder.run(*STUDY))


def test_a_mount_without_flock_is_named_at_the_start(new_folder, monkeypatch, capsys):
    def flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr("fcntl.flock", flock)
    before = Path("params.yaml").read_bytes()
    assert main(["run", "max_age=3"]) == 1
    assert "does not support flock" in capsys.readouterr().err
    assert Path("params.yaml").read_bytes() == before
