"""The Slurm executor against a real Slurm."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

from pipeline.errors import InputError
from pipeline.features.executors.slurm import SlurmExecutor
from pipeline.sampling.sample import Sample
from tests.features.rig import FRAMES, contents, is_running, spec, wait_for
from tests.features.slurm_cluster import obstacle, running_cluster
from tests.sending.ways import video_way, way

pytestmark = pytest.mark.slow

ALL = list(range(FRAMES))
# The node has two cores, so both jobs run at once.
TWO_JOBS = SlurmExecutor(gpus=0, cpus=1, memory_gb=1, shards_per_job=3, poll_seconds=0.2)
ONE_JOB = replace(TWO_JOBS, shards_per_job=6)


@pytest.fixture(scope="module")
def daemons():
    if reason := obstacle():
        pytest.skip(reason)
    with running_cluster() as cluster:
        yield cluster


@pytest.fixture
def slurm(daemons, rig, monkeypatch):
    for name in os.environ.keys() - daemons.environment.keys():
        if name.startswith(("SLURM", "SBATCH")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", str(daemons.config))
    yield daemons
    rig.close()
    daemons.clear()


def arrays(rig):
    return list(rig.cache.glob("jobs/*"))


def preempt(slurm):
    slurm.run("sbatch", "-p", "urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true")


def test_the_cluster_listens_on_loopback_only(slurm):
    processes = [psutil.Process(daemon.pid) for daemon in slurm.daemons.values()]
    sockets = [s for process in processes for s in process.net_connections()]
    assert [s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN] == ["127.0.0.1"] * 2


def test_an_array_with_no_network_gives_the_bytes_of_a_local_run(slurm, rig, expected):
    unshare = "unshare --map-root-user --net"
    isolated = subprocess.run(f"{unshare} true", shell=True).returncode == 0
    setup = [f'[ -n "$CUT_OFF" ] || CUT_OFF=1 exec {unshare} bash "$0"'] if isolated else []
    executor = replace(TWO_JOBS, partition="spot", account="lab", minutes=17, setup=setup)
    rig.hold(0)
    run = rig.start(replace(executor, options={"comment": "two words"}))
    (worker,) = rig.holders()
    networks = {Path(f"/proc/{process}/ns/net").readlink() for process in (worker, "self")}
    assert len(networks) == 1 + isolated
    rig.release(0)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == ALL and rig.noted("threads") == [1, 1]
    name = f"--name={arrays(rig)[0].name}"
    asked = slurm.run("squeue", "-h", "--states=all", name, "--format=%K %P %a %l %c %m %k")
    assert sorted(asked.splitlines()) == [f"{i} spot lab 17:00 1 1G two words" for i in (0, 1)]


def test_an_array_extracts_a_sample_and_its_ways_as_a_local_run_does(slurm, rig):
    sample = Sample(0.25, max_age=5, stride=2)
    ways = way("NextFeature"), way("NextFrame"), way("Skips"), video_way(keyframe_seconds=2.5)
    rig.extraction = replace(rig.extraction, mask_ways=ways)
    on_slurm = rig.run(TWO_JOBS, sample=sample)
    assert len(rig.noted("encode")) == 4 * 15
    rig.cache = rig.folder / "local"
    assert rig.run(sample=sample) == on_slurm


def test_cancelled_jobs_stop_the_run_and_the_next_carries_on(slurm, rig, expected):
    rig.hold(14, 34)
    run = rig.start(replace(TWO_JOBS, shards_per_job=2))
    rig.holders(2)
    first, running, waiting = sorted(slurm.jobs())
    slurm.run("scancel", waiting)
    wait_for(lambda: "cancelled" in run.said())
    slurm.run("scancel", running)
    wait_for(lambda: slurm.jobs() == [first])
    rig.release(14, 34)
    assert run.wait() == 1 and "Traceback" not in run.said()
    assert "was cancelled" in run.said().splitlines()[-1] and len(arrays(rig)) == 1
    rig.forget()
    assert rig.run(TWO_JOBS) == expected and rig.noted("encode") == ALL[30:]


def test_jobs_are_requeued_on_preemption_and_at_their_time_limit(slurm, rig, expected):
    rig.hold(14, 44)
    run = rig.start(replace(TWO_JOBS, minutes=3))
    workers, jobs = rig.holders(2), slurm.jobs()
    # Slurm looks at time limits only twice a minute, so this sends its warning early.
    assert "--signal=B:USR2@60" in slurm.run("scontrol", "write", "batch_script", jobs[0], "-")
    slurm.run("scancel", "--batch", "--signal=USR2", jobs[0])
    wait_for(lambda: not all(map(is_running, workers)))
    preempt(slurm)
    wait_for(lambda: not any(map(is_running, workers)))
    rig.release(14, 44)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == sorted(ALL + ALL[10:14] + ALL[40:44]) and len(arrays(rig)) == 1
    assert all("Restarts=1" in slurm.run("scontrol", "show", "job", job) for job in jobs)


def test_a_job_that_preemption_ends_is_submitted_again(slurm, rig, expected):
    rig.hold(24)
    run = rig.start(replace(ONE_JOB, partition="spot"))
    (worker,), (job,) = rig.holders(), slurm.jobs()
    preempt(slurm)
    wait_for(lambda: not is_running(worker))
    rig.release(24)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == sorted(ALL + ALL[20:24]) and len(arrays(rig)) == 2
    assert "JobState=PREEMPTED" in slurm.run("scontrol", "show", "job", job)


def test_no_job_is_duplicated_by_rival_or_dead_submitters_or_an_outage(slurm, rig, expected):
    rig.hold(4)
    one_at_a_time = replace(TWO_JOBS, max_parallel=1)
    rivals = [rig.start(one_at_a_time), rig.start(one_at_a_time)]
    wait_for(lambda: all("Slurm job" in rival.said() for rival in rivals))
    for rival in rivals:
        rival.kill()
        rival.wait()

    run = rig.start(replace(TWO_JOBS, shards_per_job=2))
    wait_for(lambda: "submitted earlier" in run.said())
    rig.holders()
    assert len(slurm.jobs()) == 2 and len(slurm.jobs("pending")) == 1
    slurm.stop("slurmctld")
    try:
        wait_for(lambda: "trying again" in run.said())
    finally:
        slurm.start("slurmctld", "-D")
    rig.release(4)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == ALL and len(arrays(rig)) == 1


def test_a_failure_in_a_job_is_one_message(slurm, rig, monkeypatch):
    # As when the submitter itself runs in an array.
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "999")
    with pytest.raises(InputError, match=r"job \d+ failed: .*FaultyDetector\.detect returned None"):
        rig.run(ONE_JOB, detector=spec("FaultyDetector", fault="none"))
    with pytest.raises(InputError, match=r"job \d+ failed; see its log in"):
        rig.run(replace(ONE_JOB, setup=["exit 3"]))


@pytest.mark.parametrize(
    ("change", "cause"), [({"partition": "nowhere"}, "nvalid partition"), ({"gpus": 2}, "gres")]
)
def test_a_refused_submission_is_one_line(slurm, rig, change, cause):
    with pytest.raises(InputError, match=f"^Slurm refused .*{cause}.*$"):
        rig.run(replace(ONE_JOB, **change))


def test_without_slurm_the_message_says_so(rig, monkeypatch):
    monkeypatch.setenv("PATH", str(rig.folder))
    with pytest.raises(InputError, match="needs sbatch"):
        rig.run(ONE_JOB)


def test_impossible_settings_are_refused():
    for change in [{"minutes": 1}, {"memory_gb": 0}, {"options": {"job_name": "mine"}}]:
        with pytest.raises(InputError, match=f"executor.{next(iter(change))}"):
            SlurmExecutor(**change)
