"""A worker in a process of its own, which does not outlive its parent.

Messages are pickled over the child's standard input and output. The child ends as soon as its
input closes, which the system sees to however the parent dies.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

from pipeline.errors import InputError
from pipeline.features.plan import Extraction, ShardTask
from pipeline.features.worker import Worker

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "OPENCV_FFMPEG_THREADS",
)
# Ctrl-C and a cluster's notice of preemption reach every process, and are the parent's to handle.
_START = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""

Event = tuple["WorkerProcess", str, Any]


class WorkerProcess:
    """Reports `frame`, `log`, `done`, `busy`, `failed` and at last `ended` to `events`."""

    def __init__(
        self, extraction: Extraction, device: str, threads: int, events: "SimpleQueue[Event]"
    ) -> None:
        self.device = device
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        threading.Thread(target=self._relay, args=[events], daemon=True).start()
        self.send((extraction, device, threads))

    def send(self, message: object) -> None:
        # A dead worker is reported by `ended`.
        with suppress(BrokenPipeError):
            _send(self._input, message)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        with suppress(BrokenPipeError):
            self._input.close()

    def _relay(self, events: "SimpleQueue[Event]") -> None:
        with self._output, suppress(EOFError, pickle.UnpicklingError):
            while True:
                kind, content = pickle.load(self._output)
                events.put((self, kind, content))
        events.put((self, "ended", self._process.wait()))


def serve() -> None:
    """Run the tasks that the parent sends. This is the child's side."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Models may print, or read their standard input.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    turn = threading.Lock()

    def reply(kind: str, content: object = None) -> None:
        with turn, suppress(BrokenPipeError):
            _send(replies, (kind, content))

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            reply("log", (record.name, record.levelno, record.getMessage()))

    logger = logging.getLogger("pipeline")
    logger.handlers, logger.propagate = [Forward()], False
    logger.setLevel(logging.INFO)

    inbox: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=[requests, inbox], daemon=True).start()
    worker = Worker(*inbox.get())
    while True:
        task: ShardTask = inbox.get()
        try:
            reply("done" if worker.run(task, lambda: reply("frame")) else "busy")
        except InputError as error:
            reply("failed", InputError(str(error)))
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                reply("failed", OSError(error.errno, error.strerror, error.filename))
            else:
                reply("failed", RuntimeError(f"{task} failed:\n{traceback.format_exc()}"))


def _listen(requests: IO[bytes], inbox: "SimpleQueue[Any]") -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    except EOFError:
        pass
    except Exception:
        traceback.print_exc()
    os._exit(1)


def _send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
