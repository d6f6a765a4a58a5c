"""Real faults. After each, the same command carries on and ends with the same bytes."""

import os
import shlex
import shutil
import signal
import subprocess
import time
from dataclasses import replace

import pytest

from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from tests.features.rig import FRAMES, ROOT, contents, is_running, make_video, spec, wait_for

ALL = list(range(FRAMES))


def test_sigkill_loses_only_the_shard_in_flight(rig, expected):
    rig.hold(34)
    run = rig.start()
    (worker,) = rig.holders()
    os.killpg(run.pid, signal.SIGKILL)
    wait_for(lambda: not is_running(worker))
    rig.release(34)
    rig.forget()
    assert rig.run() == expected
    assert rig.noted("encode") == ALL[30:]
    assert not list(rig.cache.glob("shards/*/*.lock")) and not list(rig.cache.glob("runs/*.txt"))


@pytest.mark.slow
def test_a_kill_in_the_middle_of_a_write_leaves_nothing_that_counts(cached, expected):
    """Past its file size limit a process gets SIGXFSZ, which Python ignores unless told not to."""
    (cached.folder / "sitecustomize.py").write_text(
        "import resource, signal\n"
        "signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))\n"
    )
    doomed = ["env", f"PYTHONPATH={cached.folder}", "PYTHONDONTWRITEBYTECODE=1"]
    assert cached.run() == expected
    # While joining the shards.
    assert cached.start(prefix=doomed).wait() == -signal.SIGXFSZ
    assert contents(cached.output).items() > expected.items()
    # While writing a shard.
    cached.shards("masks")[2].unlink()
    assert cached.start(prefix=doomed).wait() == 1
    halves = list(cached.cache.glob("shards/*/.*.tmp"))
    assert [half.stat().st_size for half in halves] == [2000, 2000]

    os.utime(halves[0], (0, time.time() - 7200))
    assert cached.run() == expected
    assert [half.exists() for half in halves] == [False, True]


def test_workers_end_with_a_killed_parent(rig):
    rig.hold(4, 34)
    run = rig.start(LocalExecutor(2))
    workers = rig.holders(2)
    assert run.pid not in workers and all(map(is_running, workers))
    run.kill()
    wait_for(lambda: not any(map(is_running, workers)))
    assert not rig.shards()


def test_ctrl_c_stops_the_workers_without_a_traceback(rig):
    rig.hold(14)
    run = rig.start()
    (worker,) = rig.holders()
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait() == 130 and "Traceback" not in run.said()
    assert not is_running(worker) and len(rig.shards("masks")) == 1


@pytest.mark.slow
def test_a_killed_worker_is_replaced(rig, expected):
    rig.hold(14)
    run = rig.start()
    os.kill(rig.holders()[0], signal.SIGKILL)
    rig.release(14)
    assert run.wait() == 0 and "a worker died on frames 10 to 19 of bars" in run.said()
    assert contents(rig.output) == expected
    assert rig.noted("encode") == sorted(ALL + ALL[10:14])


def test_a_frame_that_kills_every_worker_ends_the_run(rig):
    (rig.folder / "die-25").touch()
    with pytest.raises(InputError, match=r"two workers died on frames 20 to 29 of bars \(Killed"):
        rig.run()
    assert len(rig.shards("masks")) == 2


@pytest.mark.skipif(not shutil.which("prlimit"), reason="needs prlimit, from util-linux")
@pytest.mark.slow
def test_a_file_size_limit_is_one_message(cached, expected):
    assert cached.run() == expected
    cached.shards("masks")[3].unlink()
    run = cached.start(prefix=["env", "PYTHONDONTWRITEBYTECODE=1", "prlimit", "--fsize=2000"])
    assert run.wait() == 1 and "Traceback" not in run.said()
    assert "0000030-0000039.shard: File too large. Make room" in run.said()
    assert contents(cached.output) == expected and not list(cached.cache.rglob("*.tmp"))
    cached.forget()
    assert cached.run() == expected and cached.noted("encode") == ALL[30:40]


@pytest.mark.parametrize("full", ["cache", "output"])
@pytest.mark.slow
def test_a_full_disk_is_one_message(rig, expected, full):
    disk = rig.folder / "disk"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    mount = f"mount -t tmpfs -o size=48k tmpfs {shlex.quote(str(disk))}"
    if not shutil.which("unshare") or subprocess.run([*private, mount]).returncode:
        pytest.skip("cannot mount a small file system in a namespace")
    if full == "output":
        mount = mount.replace("48k", "16k")
    setattr(rig, full, disk / full)
    extract = shlex.join(rig.command())
    script = f"""
        {mount}
        cd {shlex.quote(str(rig.folder))}
        if {extract} 2> said; then exit 1; fi
        find . -name '*.shard' -path '*/masks-*' > kept
        rm journal
        mount -o remount,size=4m disk
        {extract}
        cp -r {shlex.quote(str(rig.output))} result
    """
    subprocess.run([*private, script], env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    said, kept = (rig.folder / "said").read_text(), (rig.folder / "kept").read_text().splitlines()
    assert f"error: {disk}" in said and "No space left on device. Make room" in said
    assert "Traceback" not in said
    assert 0 < len(kept) < 6 if full == "cache" else len(kept) == 6
    assert rig.noted("encode") == ALL[10 * len(kept) :]
    assert contents(rig.folder / "result") == expected


def test_damaged_shards_are_noticed_and_redone(cached, expected, caplog):
    masks, boxes = cached.shards("masks"), cached.shards("boxes")
    flipped = bytearray(masks[1].read_bytes())
    flipped[len(flipped) // 2] ^= 1
    masks[1].write_bytes(flipped)
    masks[4].write_bytes(masks[4].read_bytes()[:-100])
    boxes[0].write_bytes(b"")
    shutil.copy(boxes[2], boxes[5])
    assert cached.run() == expected
    assert cached.noted("encode") == ALL[10:20] + ALL[40:50]
    assert cached.noted("detect") == ALL[:10] + ALL[50:]
    assert sum("is damaged" in message for message in caplog.messages) == 4


@pytest.mark.slow
def test_shards_lost_during_the_run_are_redone(rig, expected):
    rig.hold(55)
    run = rig.start()
    rig.holders()
    rig.shards("masks")[0].write_bytes(b"damaged")
    rig.shards("boxes")[1].unlink()
    rig.release(55)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == sorted(ALL + ALL[:10])


@pytest.mark.slow
def test_a_video_that_changes_during_the_run_spoils_no_shard(rig):
    rig.videos = [make_video(rig.folder / "clip.mp4")]
    rig.hold(15)
    run = rig.start()
    rig.holders()
    make_video(rig.folder / "new.mp4", shade=40).path.replace(rig.folder / "clip.mp4")
    rig.release(15)
    assert run.wait() == 1 and "clip.mp4 changed while it was being read" in run.said()
    assert len(rig.shards("masks")) == 1


@pytest.mark.parametrize("first_dies", [False, True])
@pytest.mark.slow
def test_two_runs_share_the_work(rig, expected, first_dies):
    rig.hold(4)
    first = rig.start()
    (worker,) = rig.holders()
    second = rig.start()
    wait_for(lambda: len(rig.shards("boxes")) == 5)
    assert second.poll() is None and len(rig.holders()) == 1
    if first_dies:
        first.kill()
        wait_for(lambda: not is_running(worker))
    rig.release(4)
    assert (first.wait(), second.wait()) == (-signal.SIGKILL * first_dies, 0)
    assert contents(rig.output) == expected
    assert rig.noted("encode") == sorted(ALL + ALL[:4] * first_dies)


@pytest.mark.slow
def test_two_runs_with_different_detectors_segment_once(rig):
    rig.hold(4)
    first = rig.start(output=rig.folder / "first")
    rig.holders()
    rig.extraction = replace(rig.extraction, detector=spec("AttentiveDetector"))
    second = rig.start()
    wait_for(lambda: len(rig.shards("masks")) == 5)
    rig.release(4)
    assert first.wait() == second.wait() == 0
    assert rig.noted("encode") == ALL and rig.noted("detect") == sorted(ALL * 2)
