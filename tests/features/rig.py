"""A small extraction that a test can run here or in another process, and watch."""

import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import psutil

from pipeline.errors import InputError
from pipeline.features.executors.local import LocalExecutor
from pipeline.features.extract import Extraction, extract
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sources.video import probe
from tests.features import models

ROOT = Path(__file__).parents[2]
FRAMES = 60
ONE_WORKER = LocalExecutor(1)


def spec(name, **options):
    return ModelSpec(f"tests.features.models.{name}", options)


def make_video(path, frames=FRAMES, shade=0):
    """MPEG-4, in which most frames depend on earlier ones."""
    cv2 = import_cv2()
    size = models.WIDTH, models.HEIGHT
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"mp4v"), 10, size)
    for number in range(frames):
        writer.write(cv2.cvtColor(models.draw(number, shade), cv2.COLOR_RGB2BGR))
    writer.release()
    return probe(path, path.stem, path.parent / "probed")


def contents(folder):
    files = (path for path in sorted(folder.rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Rig:
    """One video of 60 frames, in shards of 10."""

    def __init__(self, folder, video):
        self.folder, self.videos = folder, [video]
        self.cache, self.output = folder / "the $cache é", folder / "output"
        self.extraction = Extraction(spec("Segmenter"), spec("Detector"), shard_frames=10)
        self._started = []

    def run(self, executor=ONE_WORKER, **changes):
        extraction = replace(self.extraction, **changes)
        extract(self.videos, extraction, self.cache, executor, self.output)
        return contents(self.output)

    def command(self, executor=ONE_WORKER, output=None):
        order = self.folder / f"order-{len(self._started)}"
        arguments = self.videos, self.extraction, self.cache, executor, output or self.output
        order.write_bytes(pickle.dumps(arguments))
        return [sys.executable, "-m", "tests.features.rig", str(order)]

    def start(self, executor=ONE_WORKER, output=None, prefix=()):
        log = self.folder / f"log-{len(self._started)}"
        with log.open("w") as file:
            command = [*prefix, *self.command(executor, output)]
            process = subprocess.Popen(command, cwd=ROOT, stderr=file, start_new_session=True)
        process.said = log.read_text
        self._started.append(process)
        return process

    def close(self):
        for hold in self.folder.glob("hold-*"):
            hold.unlink()
        for process in self._started:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def hold(self, *frames):
        for frame in frames:
            (self.folder / f"hold-{frame}").touch()

    def release(self, *frames):
        for frame in frames:
            (self.folder / f"hold-{frame}").unlink()

    def holders(self, count=1):
        """Wait until `count` workers have stopped at a held frame, and return their ids."""
        wait_for(lambda: len(self._rows("holding")) >= count)
        return [int(pid) for _, _, pid in self._rows("holding")]

    def noted(self, event):
        return sorted(int(v) if v.isdigit() else v for _, v, _ in self._rows(event))

    def forget(self):
        (self.folder / "journal").unlink(missing_ok=True)

    def shards(self, kind="*"):
        return sorted(self.cache.glob(f"shards/{kind}-*/*.shard"))

    def _rows(self, event):
        journal = self.folder / "journal"
        rows = map(str.split, journal.read_text().splitlines() if journal.exists() else [])
        return [row for row in rows if row[0] == event]


if __name__ == "__main__":
    import logging

    logging.basicConfig(level=logging.INFO)
    # A shell starts background jobs with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        extract(*pickle.loads(Path(sys.argv[1]).read_bytes()))
    except InputError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
