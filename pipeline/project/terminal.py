"""How a process of ours speaks: its log, and its errors as one message and an exit status."""

import logging
import sys
from collections.abc import Callable

from pipeline.errors import InputError

INTERRUPTED = 130


def print_error(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)


def exit_status(work: Callable[[], int | None], report: Callable[[str], None] = print_error) -> int:
    for logger in map(logging.getLogger, ("pipeline", "scheduler")):
        logger.handlers = [_StderrHandler()]
        logger.setLevel(logging.INFO)
    try:
        return int(work() or 0)
    except InputError as error:
        report(str(error))
    except BrokenPipeError:
        pass
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        report(f"{place}{error.strerror or error}")
    except KeyboardInterrupt:
        return INTERRUPTED
    return 1


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)
