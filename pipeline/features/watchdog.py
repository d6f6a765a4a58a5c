"""Saying now and then that a model has not returned, so that a stuck run is not silent."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

log = logging.getLogger(__name__)

FIRST_SECONDS, LONGEST_PAUSE_SECONDS, POLL_SECONDS = 30.0, 600.0, 1.0
# A model that is merely slow may take this many times its longest call so far.
PATIENCE = 3

_longest: defaultdict[str, float] = defaultdict(float)
# The calls under way, by method and place: when each began, and after how long to speak of it.
_calls: dict[tuple[str, object], list[float]] = {}


@contextmanager
def watched(method: str, place: object) -> Iterator[None]:
    _start_watching()
    start = time.monotonic()
    _calls[method, place] = [start, max(FIRST_SECONDS, PATIENCE * _longest[method])]
    try:
        yield
    finally:
        del _calls[method, place]
        _longest[method] = max(_longest[method], time.monotonic() - start)


@cache
def _start_watching() -> None:
    threading.Thread(target=_watch, name="watchdog", daemon=True).start()


def _watch() -> None:
    while True:
        time.sleep(POLL_SECONDS)
        for (method, place), times in _calls.copy().items():
            if (waited := time.monotonic() - times[0]) > times[1]:
                log.warning("%s has not returned after %.0f s, on %s", method, waited, place)
                times[1] = waited + min(waited, LONGEST_PAUSE_SECONDS)
