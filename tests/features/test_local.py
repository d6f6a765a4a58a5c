"""Workers, devices and threads."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
import yaml

from pipeline.errors import InputError
from pipeline.features.executors import local
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import disk_bytes
from pipeline.features.plan import plan
from pipeline.models.spec import ModelSpec
from pipeline.sources.video import probe
from tests.features.rig import FRAMES, ROOT, contents, spec, wait_for


def motion():
    return {
        role: ModelSpec.from_config(yaml.safe_load((ROOT / f"conf/{role}/motion.yaml").read_text()))
        for role in ("segmenter", "detector")
    }


@pytest.mark.slow
def test_workers_share_the_cores_and_build_each_model_once(rig, expected, monkeypatch):
    monkeypatch.setattr(local, "usable_cores", lambda: 7)
    assert rig.run(LocalExecutor(3)) == expected
    assert rig.noted("threads") == [2, 2, 2] and len(rig.noted("detector")) == 3
    assert rig.noted("encode") == list(range(FRAMES))


@pytest.mark.parametrize(
    ("segmenter", "asked", "threads"),
    [("Segmenter", "9", [1, 1]), ("DeviceSegmenter", "", [2]), ("DeviceSegmenter", "1", [1])],
)
def test_default_workers_on_the_cpu(rig, monkeypatch, segmenter, asked, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setattr(local, "usable_cores", lambda: 2)
    rig.run(LocalExecutor(), segmenter=spec(segmenter), device="cpu")
    assert rig.noted("threads") == threads


@pytest.mark.parametrize(("workers", "numbers"), [(None, [0, 1, 2]), (4, [0, 1, 2, 0])])
@pytest.mark.slow
def test_workers_are_dealt_to_the_gpus(rig, monkeypatch, workers, numbers):
    """The GPUs are made up, so the workers run on the CPU after all."""
    given, start = [], local.WorkerProcess

    def on_cpu(extraction, device, **arguments):
        given.append(device)
        return start(extraction, "cpu", **arguments)

    monkeypatch.setattr(local, "available_devices", lambda _: ["cuda:0", "cuda:1", "cuda:2"])
    monkeypatch.setattr(local, "WorkerProcess", on_cpu)
    rig.run(LocalExecutor(workers), segmenter=spec("DeviceSegmenter"))
    assert given == [f"cuda:{number}" for number in numbers]


@pytest.mark.slow
def test_an_idle_worker_takes_over_from_a_slow_one(rig, expected):
    rig.hold(0)
    run = rig.start(LocalExecutor(2))
    wait_for(lambda: len(rig.shards("boxes")) == 5)
    rig.release(0)
    assert run.wait() == 0 and contents(rig.output) == expected


def test_progress_counts_every_frame_once(rig):
    gains = []
    (tasks,) = plan(rig.videos, rig.extraction, rig.cache)
    LocalExecutor(2).run(tasks, rig.extraction, rig.cache, gains.append)
    assert [gain for gain in gains if gain] == [1] * FRAMES


def test_a_workers_warnings_and_errors_reach_the_parent(rig, caplog):
    rig.run(segmenter=spec("WarningSegmenter"))
    assert caplog.messages.count("trying a smaller batch") == 1
    with pytest.raises(InputError, match=r"FaultyDetector\.detect returned None"):
        rig.run(detector=spec("FaultyDetector", fault="none"))
    with pytest.raises(RuntimeError, match=r"(?s)frames 0 to 9 of bars.*models\.py.*KeyError"):
        rig.run(detector=spec("FaultyDetector", fault="raises"))


@pytest.mark.slow
def test_the_motion_models_run_without_torch(rig):
    (rig.folder / "torch.py").write_text("raise SystemExit('torch was imported')")
    rig.extraction = replace(rig.extraction, **motion())
    environment = os.environ | {"PYTHONPATH": str(rig.folder)}
    subprocess.run(rig.command(LocalExecutor()), cwd=ROOT, env=environment, check=True)
    assert len(rig.shards()) == 12


def test_reading_the_store_needs_only_numpy():
    check = "import sys, pipeline.features.store; sys.exit(bool({'cv2', 'torch'} & {*sys.modules}))"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True)


@pytest.mark.slow
def test_real_footage_gives_the_same_bytes_with_any_workers_and_fits_the_estimate(rig, reference):
    clip = probe(min((reference / "clips").iterdir()), "clip", rig.folder)
    rig.videos, changes = [clip], motion() | {"shard_frames": 250}
    alone = rig.run(**changes)
    used = sum(map(len, [*alone.values(), *alone.values(), *contents(rig.cache).values()]))
    assert used < disk_bytes(clip.frames, clip.width, clip.height) < 10 * used
    rig.cache = rig.folder / "another cache"
    assert rig.run(LocalExecutor(2), **changes) == alone
