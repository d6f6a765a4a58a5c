"""Clusters as sites set them up: limits, exported variables, and mounts without flock."""

import logging
import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import chain
from types import SimpleNamespace

import pytest

from pipeline.errors import InputError
from pipeline.features.executors.arrays import JobState
from pipeline.features.executors.local import balanced_groups
from pipeline.features.executors.supervisor import POLLS_TO_BELIEVE, Waiting
from tests.features import no_flock
from tests.features.rig import ROOT, contents, wait_for
from tests.features.slurm_cluster import running_cluster
from tests.features.test_slurm import ALL, ONE_JOB, TWO_JOBS, arrays, daemons, slurm

__all__ = ["daemons", "slurm"]

SIX_JOBS = replace(TWO_JOBS, shards_per_job=1)
TOO_LONG = replace(TWO_JOBS, partition="short", minutes=240, poll_seconds=0.6)
needs_seccomp = pytest.mark.skipif(not no_flock.FLOCK, reason="needs Linux on x86-64 or ARM64")

# `--clusters` finds a cluster through the accounting database. This stands in for that look-up,
# and hands everything else to the real command.
LOOK_UP = """\
#!/bin/bash
for word; do
  if [ "$word" = --clusters=far ]; then export SLURM_CONF={far}; else kept+=("$word"); fi
done
if [ "$SBATCH_CLUSTERS" = far -a {name} = sbatch ]; then export SLURM_CONF={far}; fi
unset SBATCH_CLUSTERS
if [ {name} = sbatch ] && grep -qx '#SBATCH --clusters=far' "$1"; then
  sed -i /--clusters=far/d "$1"; export SLURM_CONF={far}
fi
if [ {name} = squeue -a "$SLURM_CONF" = {far} ]; then echo CLUSTER: far; fi
exec {real} "${{kept[@]}}"
"""


@pytest.fixture(scope="module")
def small(daemons):
    with running_cluster("MaxArraySize=4") as cluster:
        yield cluster


@pytest.fixture
def commands(slurm, rig, monkeypatch):
    """A folder whose programs come before Slurm's."""
    (rig.folder / "bin").mkdir()
    monkeypatch.setenv("PATH", str(rig.folder / "bin"), prepend=os.pathsep)
    return rig.folder / "bin"


@pytest.fixture
def far(small, commands):
    for name in ("sbatch", "squeue", "scontrol", "scancel"):
        script = LOOK_UP.format(name=name, real=shutil.which(name), far=small.config)
        (commands / name).write_text(script)
        (commands / name).chmod(0o755)
    return small


def asked(cluster, rig, fields):
    names = ",".join(folder.name for folder in arrays(rig))
    options = ("-h", "--array", "--states=all", f"--name={names}", f"--format={fields}")
    return sorted(cluster.run("squeue", *options).splitlines())


@pytest.mark.parametrize(
    ("change", "cause"),
    [({}, "PartitionTimeLimit; lower executor.minutes"), ({"cpus": 8, "minutes": 9}, "cpus")],
)
@pytest.mark.slow
def test_jobs_that_cannot_start_stop_the_run_and_leave_the_queue(slurm, rig, change, cause):
    with pytest.raises(InputError, match=rf"^Slurm job \d+ cannot start.*{cause}"):
        rig.run(replace(TOO_LONG, **change))
    assert not slurm.jobs()


@pytest.mark.slow
def test_better_settings_replace_the_stuck_jobs_of_a_killed_run(slurm, rig, expected, caplog):
    run = rig.start(replace(TOO_LONG, poll_seconds=60))
    wait_for(lambda: "submitted Slurm job" in run.said())
    run.kill()
    assert rig.run(replace(ONE_JOB, partition="short", minutes=100)) == expected
    assert "cannot start, and was given up" in caplog.text and not slurm.jobs("pending")


@pytest.mark.slow
def test_a_run_says_why_it_waits_and_goes_on_when_that_clears(slurm, rig, expected):
    slurm.run("scontrol", "update", "PartitionName=spot", "State=DOWN")
    try:
        run = rig.start(replace(ONE_JOB, partition="spot"))
        wait_for(lambda: "wait: 1 for PartitionDown (the partition is closed)" in run.said())
    finally:
        slurm.run("scontrol", "update", "PartitionName=spot", "State=UP")
    assert run.wait() == 0 and contents(rig.output) == expected
    assert run.said().count("PartitionDown") == 1


@pytest.mark.parametrize(
    ("reason", "partition", "is_hopeless"),
    [
        ("QOSMaxWallDurationPerJobLimit", "gpu", True),
        ("AssocMaxGRESPerJob", "gpu", True),
        ("QOSMinGRES", "gpu", True),
        ("Job's account not permitted to use this partition (gpu allows x not y)", "gpu", True),
        ("PartitionTimeLimit", "main,short", False),
        ("QOSMaxJobsPerUserLimit", "gpu", False),
        ("QOSMaxGRESPerUser", "gpu", False),
        ("AssocGrpGRES", "gpu", False),
        ("ReqNodeNotAvail, Reserved for maintenance", "gpu", False),
        ("SomethingNew", "gpu", False),
    ],
)
def test_only_a_lasting_reason_that_waiting_cannot_clear_is_hopeless(
    reason, partition, is_hopeless, caplog
):
    caplog.set_level(logging.INFO, "pipeline")
    waiting, queue = Waiting(), {"job": JobState("7", "PENDING", partition, "N/A", reason)}
    *early, last = [waiting.hopeless(queue) for _ in range(POLLS_TO_BELIEVE)]
    assert not any(early) and bool(last) == is_hopeless
    assert caplog.text.count(f"1 for {reason}") == 1


@pytest.mark.slow
def test_the_settings_beat_exported_variables(slurm, rig, expected, monkeypatch):
    rivals = {"PARTITION": "urgent", "TIMELIMIT": "5", "JOB_NAME": "mine", "MEM_PER_CPU": "7"}
    rivals |= {"ARRAY_INX": "3-9", "OUTPUT": "/dev/null", "GRES": "gpu:1", "WAIT": "1"}
    for name, value in (rivals | {"ACCOUNT": "lab"}).items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    executor = replace(TWO_JOBS, partition="spot", minutes=17)
    rig.hold(0)
    first = rig.start(executor)
    rig.holders()
    first.kill()
    warning = next(line for line in first.said().splitlines() if "ignoring" in line)
    assert all(name in warning for name in rivals) and "ACCOUNT" not in warning
    assert "also takes SBATCH_ACCOUNT=lab" in first.said()

    rerun = rig.start(executor)
    wait_for(lambda: "submitted earlier" in rerun.said())
    rig.release(0)
    assert rerun.wait() == 0 and contents(rig.output) == expected and rig.noted("encode") == ALL
    assert asked(slurm, rig, "%K %P %l %m %a") == [f"{i} spot 17:00 1G lab" for i in (0, 1)]


@pytest.mark.parametrize(("can_ask", "jobs"), [(True, 4), (False, 3)])
@pytest.mark.slow
def test_the_work_is_packed_into_the_largest_array(
    small, commands, rig, expected, monkeypatch, can_ask, jobs
):
    monkeypatch.setenv("SLURM_CONF", str(small.config))
    if not can_ask:
        (commands / "scontrol").symlink_to(shutil.which("false"))
    assert rig.run(SIX_JOBS) == expected and rig.noted("encode") == ALL
    assert len(arrays(rig)) == 1 and len(asked(small, rig, "%K")) == jobs


@pytest.mark.slow
def test_jobs_on_another_cluster_are_followed(slurm, far, rig, expected):
    assert rig.run(replace(ONE_JOB, options={"clusters": "far"})) == expected
    assert asked(far, rig, "%j") and not asked(slurm, rig, "%j")


@pytest.mark.slow
def test_jobs_on_an_exported_cluster_are_watched_and_cancelled_there(far, rig, monkeypatch):
    monkeypatch.setenv("SBATCH_CLUSTERS", "far")
    with pytest.raises(InputError, match="cannot start"):
        rig.run(replace(TOO_LONG, poll_seconds=0.1))
    assert set(asked(far, rig, "%T")) == {"CANCELLED"}


@pytest.mark.slow
def test_a_cluster_that_is_refused_does_not_stop_later_runs(slurm, rig):
    with pytest.raises(InputError, match=r"^Slurm refused .*'nowhere' can't be reached"):
        rig.run(replace(ONE_JOB, options={"clusters": "nowhere"}))
    assert not arrays(rig)


@needs_seccomp
def test_without_flock_the_run_stops_before_any_work(rig):
    run = rig.start(prefix=no_flock.PREFIX)
    assert run.wait() == 1 and rig.noted("encode") == []
    (message,) = run.said().splitlines()
    assert "does not support flock" in message and str(rig.cache) in message
    assert not [path for path in rig.cache.rglob("*") if path.is_file()]


@needs_seccomp
def test_without_flock_nothing_is_downloaded(tmp_path):
    script = "import sys, pathlib, pipeline.sources.download.transfer as d\n"
    script += "with d.exclusive(pathlib.Path(sys.argv[1], 'file')): print('fetching')"
    command = [*no_flock.PREFIX, sys.executable, "-c", script, str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert not done.stdout and "does not support flock" in done.stderr


@needs_seccomp
@pytest.mark.slow
def test_a_compute_node_without_flock_is_named(slurm, rig):
    again = shlex.join([sys.executable, no_flock.__file__, "bash"])
    setup = [f'[ -n "$NO_FLOCK" ] || NO_FLOCK=1 exec {again} "$0"']
    with pytest.raises(InputError, match=r"job \d+ failed: .*does not support flock"):
        rig.run(replace(ONE_JOB, setup=setup))


@pytest.mark.parametrize(
    ("works", "count", "sizes"),
    [
        ([9] * 6, 3, [2, 2, 2]),
        ([0] * 4, 2, [2, 2]),
        ([1] * 8 + [8, 8], 3, [8, 1, 1]),
        ([5], 4, [1]),
    ],
)
def test_jobs_get_equal_work_and_keep_the_order(works, count, sizes):
    tasks = [SimpleNamespace(work=work, place=place) for place, work in enumerate(works)]
    groups = balanced_groups(tasks, count)
    assert list(map(len, groups)) == sizes and list(chain(*groups)) == tasks
