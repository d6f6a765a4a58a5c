"""Running tasks on this machine: a worker for each GPU, or several on the CPU."""

import logging
import os
import signal
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, groupby
from pathlib import Path
from queue import Empty, SimpleQueue

from pipeline.errors import InputError
from pipeline.features.executors.process import Event, WorkerProcess
from pipeline.features.plan import Advance, Extraction, ShardTask, Tasks, uses_torch
from pipeline.models.devices.selection import available_devices
from pipeline.settings.executors import Local

log = logging.getLogger(__name__)

# Light models soon wait on video decoding.
MOST_WORKERS_BY_DEFAULT = 8
# By default light workers keep to this much memory together. One takes a fixed amount, and for
# its decoder, its past and its masks about as much as this many frames.
MEMORY_BYTES, WORKER_BYTES, FRAMES_HELD = 1400 * 10**6, 130 * 10**6, 32
RETRY_SECONDS = 0.2


@dataclass(frozen=True)
class LocalExecutor(Local):
    """By default one worker for each GPU. On the CPU, one with all the threads for a torch
    model, and otherwise one for each core, or fewer if the frames are large."""

    def run(self, tasks: Tasks, extraction: Extraction, cache: Path, advance: Advance) -> None:
        run_workers(tasks, extraction, self.workers, usable_cores(), advance)


def run_workers(
    tasks: Tasks, extraction: Extraction, workers: int | None, cores: int, advance: Advance
) -> None:
    if not tasks:
        return
    heavy = uses_torch(tasks, extraction)
    available = available_devices(extraction.device) if heavy else ["cpu"]
    default = len(available) if heavy else min(cores, _workers_that_fit(tasks))
    count = min(workers or default, len(tasks))
    devices = [available[index % len(available)] for index in range(count)]
    # An equal share of the cores, unless the user's OMP_NUM_THREADS asks for less.
    asked = os.environ.get("OMP_NUM_THREADS", "")
    threads = max(min(cores // count, int(asked) if asked.isdecimal() else cores), 1)
    _Pool(tasks, extraction, threads, advance).run(devices)


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(min(cores, int(quota) // int(period)), 1)
    except (OSError, ValueError):
        return cores


def _workers_that_fit(tasks: Tasks) -> int:
    pixels = max(task.video.width * task.video.height for task in tasks)
    fit = MEMORY_BYTES // (WORKER_BYTES + FRAMES_HELD * 3 * pixels)
    return min(max(fit, 1), MOST_WORKERS_BY_DEFAULT)


def _work(task: ShardTask) -> float:
    # Even a task that only joins cached frames takes a moment.
    return task.work + 0.01


def balanced_groups(tasks: Tasks, count: int) -> list[list[ShardTask]]:
    """Split the tasks into at most `count` runs of neighbours, with about the same work in each."""
    works = list(map(_work, tasks))
    total = sum(works)
    middles = (end - work / 2 for end, work in zip(accumulate(works), works, strict=True))
    runs = groupby(zip(middles, tasks, strict=True), key=lambda pair: int(pair[0] / total * count))
    return [[task for _, task in run] for _, run in runs]


class _Pool:
    """Each worker goes forward through a stretch of tasks, since going back in a video is slow.

    One that runs out takes the later half of the stretch with the most work left.
    """

    def __init__(
        self, tasks: Tasks, extraction: Extraction, threads: int, advance: Advance
    ) -> None:
        self._tasks, self._advance = tasks, advance
        self._events: SimpleQueue[Event] = SimpleQueue()
        self._start = partial(WorkerProcess, extraction, threads=threads, events=self._events)
        self._stretches: dict[WorkerProcess, deque[ShardTask]] = {}
        self._running: dict[WorkerProcess, ShardTask] = {}
        # Tasks that another run is computing, and when to look at them again.
        self._elsewhere: deque[tuple[float, ShardTask]] = deque()
        self._counted: Counter[ShardTask] = Counter()
        self._crashed: set[ShardTask] = set()
        self._logged: set[object] = set()
        self._left = len(tasks)

    def run(self, devices: Sequence[str]) -> None:
        try:
            groups = iter(balanced_groups(self._tasks, len(devices)))
            for device in devices:
                self._stretches[self._start(device)] = deque(next(groups, []))
            while self._left:
                for worker in self._stretches:
                    if worker not in self._running and (task := self._next(worker)):
                        self._running[worker] = task
                        worker.send(task)
                try:
                    event = self._events.get(timeout=RETRY_SECONDS)
                except Empty:
                    continue
                self._handle(event)
        finally:
            for worker in self._stretches:
                worker.stop()

    def _next(self, worker: WorkerProcess) -> ShardTask | None:
        own = self._stretches[worker]
        if not own:
            longest = max(self._stretches.values(), key=lambda tasks: sum(map(_work, tasks)))
            for _ in range((len(longest) + 1) // 2):
                own.appendleft(longest.pop())
        if own:
            return own.popleft()
        if self._elsewhere and self._elsewhere[0][0] <= time.monotonic():
            return self._elsewhere.popleft()[1]
        return None

    def _handle(self, event: Event) -> None:
        worker, kind, content = event
        if kind == "frame":
            self._count(self._running[worker], 1)
        elif kind == "done":
            task = self._running.pop(worker)
            self._count(task, len(task.frames))
            self._left -= 1
        elif kind == "busy":
            self._elsewhere.append((time.monotonic() + RETRY_SECONDS, self._running.pop(worker)))
        elif kind == "log" and content not in self._logged:
            self._logged.add(content)
            name, level, message = content
            logging.getLogger(name).log(level, "%s", message)
        elif kind == "failed":
            raise content
        elif kind == "ended":
            self._replace(worker, content)

    def _count(self, task: ShardTask, frames: int) -> None:
        gain = min(frames, len(task.frames) - self._counted[task])
        self._counted[task] += gain
        self._advance(gain)

    def _replace(self, worker: WorkerProcess, status: int) -> None:
        worker.stop()
        stretch = self._stretches.pop(worker)
        task = self._running.pop(worker, None)
        if task is None and self._stretches and not stretch:
            return
        if task:
            cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            if task in self._crashed:
                raise InputError(
                    f"two workers died on {task} ({cause}). If memory ran out, lower the model's "
                    "batch size or executor.workers, or on Slurm raise executor.memory_gb."
                )
            log.warning("a worker died on %s (%s); starting another", task, cause)
            self._crashed.add(task)
            stretch.appendleft(task)
        self._stretches[self._start(worker.device)] = stretch
