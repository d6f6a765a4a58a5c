"""Driving `aoi` and `dvc` in a pipeline folder, as a user does."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sysconfig
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
PACKAGES = ("pipeline", "scheduler")
SCRIPTS = sysconfig.get_path("scripts")
# Whatever the machine's own git settings are, a commit has an author.
GIT_IDENTITY = {
    f"GIT_{role}_{part}": value
    for role in ("AUTHOR", "COMMITTER")
    for part, value in (("NAME", "aoi-curves tests"), ("EMAIL", "tests@example.invalid"))
}

NO_SYNTHETIC = [f"~synthetic.{name}" for name in ("fig3a", "fig3b", "fig3c", "scaling")]
SMALL_SWEEPS = [
    *NO_SYNTHETIC,
    "measured.fig4b.values=[2,4]",
    "measured.fig4c.values=[2,8]",
    "scheduler.horizon=20",
    "scheduler.runs=5",
    "scheduler.policies=[mgf,maf,random]",
]
QUICK = [*SMALL_SWEEPS, "max_age=8", "resamples=100", "traffic.seeds=2", "traffic.min_steps=300"]
SMALL_SCENES = ["videos.count=2", "videos.frames=300", "videos.width=160", "videos.height=96"]
SMALL = [*QUICK, *SMALL_SCENES]


@dataclass
class Folder:
    path: Path
    variables: dict = field(default_factory=dict)

    @classmethod
    def create(cls, path, **variables):
        cls(path.parent, variables).call("aoi", "init", path.name)
        return cls(path, variables)

    @property
    def environment(self):
        path = os.pathsep.join([SCRIPTS, os.environ["PATH"]])
        return {**os.environ, **GIT_IDENTITY, "PATH": path, **self.variables}

    def call(self, *command, fails=False):
        """Everything that the command printed."""
        done = subprocess.run(
            [str(word) for word in command],
            cwd=self.path,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert (done.returncode != 0) == fails, done.stdout
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout

    def run(self, *overrides, fails=False):
        return self.call("aoi", "run", *overrides, fails=fails)

    @contextmanager
    def running(self, *command, until):
        """A command that has got as far as making the file `until`."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        # Tests started in a shell's background would pass on that Ctrl-C is ignored.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        with subprocess.Popen(
            command, cwd=self.path, env=self.environment, process_group=0, **options
        ) as process:
            try:
                deadline = time.monotonic() + 900
                while not (self.path / until).exists():
                    assert process.poll() is None, process.stdout.read()
                    assert time.monotonic() < deadline
                    time.sleep(0.05)
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    def copy(self, path):
        shutil.copytree(self.path, path, symlinks=True)
        return Folder(path, self.variables)

    def stale(self):
        """What plain DVC would run next, once it has looked at the code."""
        self.call("dvc", "repro", "watch-code")
        return json.loads(self.call("dvc", "status", "--json")).keys() - {"watch-own@files"}

    def commit(self):
        self.call("git", "add", "--all")
        self.call("git", "commit", "--message", "A study")

    def clone(self, path, **variables):
        self.call("git", "clone", ".", path)
        return Folder(path, variables)

    def table(self, name):
        with (self.path / "data" / name).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def tables(self):
        data = self.path / "data"
        return {str(file.relative_to(data)): file.read_bytes() for file in data.rglob("*.csv")}

    def page(self):
        return (self.path / "data/report/index.html").read_text(encoding="utf-8")


def lend_kernels(code):
    """Give a copy of the code the checkout's kernels, which Numba ties to a file's time."""
    for index in (file for name in PACKAGES for file in (CHECKOUT / name).rglob("*.nbi")):
        source = index.parent.parent / f"{index.name.partition('.')[0]}.py"
        copy = code / source.relative_to(CHECKOUT)
        if copy.exists() and source.exists() and copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            for file in index.parent.glob(f"{index.stem}*"):
                shutil.copy(file, copy.parent / "__pycache__")


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def stages_run(output):
    return set(re.findall(r"Running stage '(.+?)'", output))
