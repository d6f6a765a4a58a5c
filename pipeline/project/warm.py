"""Starting each stage as a fork of one process that has done the imports already.

A fresh `aoi stage` spends a second or two on imports, which is most of a small study. A fork is
still a process of its own. The server is separate from `aoi run`, which has threads and may have
started CUDA, and neither survives a fork.
"""

import gc
import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_STAGE_COMMAND = re.compile(r"aoi stage( \w+)+")
_COMMON = ("pipeline.cli.stage", "pipeline.study.validation", "pipeline.study.outputs")
_OUTDATED = "outdated"


@contextmanager
def warm_stages() -> Iterator[None]:
    """Meanwhile, DVC's `aoi stage` commands go to the server, and any other to the shell."""
    from dvc.stage import run as runner
    from dvc.stage.exceptions import StageCmdFailedError

    in_shell, server = getattr(runner, "_run", None), _Server()
    # DVC offers no hook for this. On macOS, libraries that NumPy loads do not survive a fork.
    if not in_shell or sys.platform != "linux":
        yield
        return

    def run(executable: str, command: str, **options: Any) -> None:
        if not (_STAGE_COMMAND.fullmatch(command) and Path(options["cwd"]).samefile(".")):
            in_shell(executable, command, **options)
        elif code := server.run(command.split(), options["env"]):
            raise StageCmdFailedError(command, code)

    runner._run = run
    try:
        yield
    finally:
        runner._run = in_shell
        server.close()


class _Server:
    _process: "subprocess.Popen[bytes] | None" = None

    def run(self, words: list[str], environment: dict[str, str]) -> int:
        """The exit code, which is negative for a signal. Ctrl-C is for the stage to answer."""
        if not self._process:
            self._start(environment)
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            with suppress(BrokenPipeError):
                os.write(self._requests, json.dumps([words, environment]).encode() + b"\n")
            answer = self._answers.readline().strip()
        finally:
            signal.signal(signal.SIGINT, handler)
        if answer == _OUTDATED:
            self.close()
            return self.run(words, environment)
        return int(answer) if answer else self.close() or 1

    def _start(self, environment: dict[str, str]) -> None:
        (requests, self._requests), (answers, answering) = os.pipe(), os.pipe()
        command = [sys.executable, "-P", "-m", __name__, str(requests), str(answering)]
        self._process = subprocess.Popen(command, env=environment, pass_fds=(requests, answering))
        self._answers = os.fdopen(answers)
        os.close(requests)
        os.close(answering)

    def close(self) -> int:
        process, self._process = self._process, None
        if not process:
            return 0
        os.close(self._requests)
        self._answers.close()
        return process.wait()


def _serve(requests: int, answers: int) -> list[str] | None:
    """Returns a command in each fork, and None in the server once no more will come."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    for name in _COMMON:
        import_module(name)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stamps: dict[str, int] = {}
    with os.fdopen(requests) as lines, os.fdopen(answers, "wb", buffering=0) as answering:
        for line in lines:
            words, environment = json.loads(line)
            _prepare_for(words[2])
            # DVC would record an edited or upgraded file as the one that the stage ran.
            if any(stamps.setdefault(file, stamp) != stamp for file, stamp in _code_stamps()):
                answering.write(f"{_OUTDATED}\n".encode())
                break
            gc.freeze()
            if not (child := os.fork()):
                signal.signal(signal.SIGINT, signal.default_int_handler)
                os.environ.clear()
                os.environ.update(environment)
                return words
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            with suppress(BrokenPipeError):
                answering.write(f"{code}\n".encode())
    return None


def _prepare_for(stage: str) -> None:
    if stage in ("curve", "evaluate", "replay"):
        from numba.core.registry import cpu_target

        # Numba does this before it loads its first kernel.
        cpu_target.target_context.refresh()


def _code_stamps() -> Iterator[tuple[str, int]]:
    for name, module in sys.modules.items():
        if name.partition(".")[0] in ("pipeline", "scheduler") and (file := module.__file__):
            yield file, Path(file).stat().st_mtime_ns if Path(file).exists() else 0


if __name__ == "__main__":
    from pipeline.cli import main

    if command := _serve(*map(int, sys.argv[1:])):
        sys.argv = command
        sys.exit(main())
    os._exit(0)
