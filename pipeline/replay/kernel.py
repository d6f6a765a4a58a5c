"""The replay's inner loop: put updates on the link, and score what each receiver holds.

Time counts in slots, from after a camera's compute. A sender is one task of one camera. The
receiver uses the newest update that has arrived, and that it can decode, when a slot begins.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pipeline.curves.compiled import cached_kernel

_SLACK = 1e-6  # of a slot, so that an update that ends as a slot begins serves that slot
# Nothing here allocates, so no references to arrays are counted.
_kernel = partial(cached_kernel, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)
_inner = register_jitable(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, forceinline=True)


def _record(whole: str, real: str) -> np.dtype:
    fields = [(name, int) for name in whole.split()] + [(name, float) for name in real.split()]
    return np.dtype(fields, align=True)


# A way's frames are those from `first` in the joined tables. `key_size` is 0 if it has no memory.
WAY = _record("first frames", "compute key_size key_slots")
# The receiver holds the frame of slot `taken`, sent in `way`, and is scored up to slot `scored`.
# The camera last sent the frame of slot `sent`, and has `summed` the error up to slot `looked`.
SENDER = _record(
    "way mode taken usable scored sent looked busy_slots stale_slots",
    "ready threshold summed busy_total",
)
# A stream is one sender's updates in one way. It is `broken` from a loss to the next keyframe.
STREAM = _record("way last broken updates", "keyframe bytes")


class Tables(NamedTuple):
    """Everything that a replay reads, and `free` and the fields after it, which it changes."""

    ways: np.ndarray  # of WAY
    losses: np.ndarray  # (frames, ages), with holes
    sizes: np.ndarray  # (frames,) bytes
    busy: np.ndarray  # (frames,)
    curves: np.ndarray  # (ways, 2, ages): what fills a hole, in all frames and in busy ones
    gap_sizes: np.ndarray  # (ways, gaps in slots)
    places: np.ndarray  # (senders, laps): where in its footage a sender starts each lap
    draws: np.ndarray  # uniform, one for each update; they repeat
    times: np.ndarray  # this and the next two are the trace's, in slots
    carried: np.ndarray
    delays: np.ndarray
    stride: int
    payload: float  # this and the next are the bytes of a packet
    overhead: float
    delivery: float
    packet_loss: float
    slots: int  # those from 0 to this are scored
    step: int  # from one scored slot to the next
    per_slot: float  # the part of a column of `totals` that one slot takes
    free: np.ndarray  # (1,): when the link has sent all that it was given
    cursor: np.ndarray  # (2,): the step of the trace, and the number of updates so far
    senders: np.ndarray  # of SENDER
    streams: np.ndarray  # (senders, modes) of STREAM
    totals: np.ndarray  # (senders, seconds): the error, summed over the scored slots
    counts: np.ndarray  # (senders, seconds): the number of those slots


@_kernel
def send(
    run: Tables, order: np.ndarray, modes: np.ndarray, due: np.ndarray, fresh: bool, rests: bool
) -> None:
    """Serve the senders in `order`, each no earlier than it is `due`, until the replay's end."""
    for turn in range(len(order)):
        number = order[turn]
        sender, stream = run.senders[number], run.streams[number, modes[turn]]
        way = run.ways[stream.way]
        start = max(due[turn], run.free[0], sender.ready if rests else -np.inf)
        taken = math.floor((start if fresh else due[turn]) + _SLACK)
        if start + _SLACK >= run.slots:
            run.free[0] = run.slots
            return
        sender.ready = start + way.compute if way.compute > 1 else taken + 1
        if sender.threshold > 0 and not _has_changed(run, number, stream.way, taken):
            run.free[0] = start
            continue

        is_key = way.key_size == 0 or taken - stream.keyframe >= way.key_slots - _SLACK
        if way.key_size == 0:
            size = run.sizes[way.first + _frame(run, number, way.frames, taken)]
        elif is_key:
            size, stream.keyframe = way.key_size, taken
        else:
            size = run.gap_sizes[stream.way, min(taken - stream.last, run.gap_sizes.shape[1] - 1)]
        size = max(size, 1.0)
        packets = math.ceil(size / run.payload)
        size += run.overhead * packets
        run.free[0] = _finish(run, start, size)
        stream.last = sender.sent = sender.looked = taken
        sender.summed = 0.0
        if start + _SLACK >= 0:
            stream.updates += 1
            stream.bytes += size

        chance = run.delivery * (1 - run.packet_loss) ** packets
        arrives = run.draws[run.cursor[1] % len(run.draws)] < chance
        run.cursor[1] += 1
        stream.broken = not arrives or (stream.broken and not is_key)
        if not stream.broken:
            lag = way.compute + run.delays[run.cursor[0]]
            # Updates are delivered in order, even where the delay falls.
            usable = max(math.ceil(run.free[0] + lag - _SLACK), taken + 1, sender.usable)
            _score(run, number, usable)
            sender.way, sender.mode = stream.way, modes[turn]
            sender.taken, sender.usable = taken, usable


@_kernel
def score_to_end(run: Tables) -> None:
    for number in range(len(run.senders)):
        _score(run, number, run.slots)


@_inner
def _frame(run: Tables, number: int, frames: int, slot: int) -> int:
    lap = slot * run.stride // frames % run.places.shape[1]
    return (run.places[number, lap] + slot * run.stride) % frames


@_inner
def _finish(run: Tables, start: float, size: float) -> float:
    """Find when so many bytes, offered from `start`, have all been delivered."""
    times, carried, step = run.times, run.carried, run.cursor[0]
    laps, time = divmod(start, times[-1])
    step = step if times[step] <= time else 0
    while step < len(times) - 2 and times[step + 1] <= time:
        step += 1
    rate = (carried[step + 1] - carried[step]) / (times[step + 1] - times[step])
    wanted = carried[step] + rate * (time - times[step]) + size
    # An update that just fills a step must not wait out the outage after it for a rounding error.
    hair = 1e-4
    if wanted - hair > carried[-1]:
        more = math.ceil((wanted - hair) / carried[-1]) - 1
        laps, wanted, step = laps + more, wanted - more * carried[-1], 0
    while step < len(times) - 2 and carried[step + 1] < wanted - hair:
        step += 1
    run.cursor[0] = step
    part = min((wanted - carried[step]) / (carried[step + 1] - carried[step]), 1.0)
    return laps * times[-1] + times[step] + part * (times[step + 1] - times[step])


@_inner
def _has_changed(run: Tables, number: int, way: int, now: int) -> bool:
    """Sum the error since the last update. No age past the table's is known, so that sends too."""
    sender, first, frames = run.senders[number], run.ways[way].first, run.ways[way].frames
    if now - sender.sent >= run.losses.shape[1]:
        return True
    for slot in range(sender.looked + 1, now + 1):
        age = slot - sender.sent - 1
        loss = run.losses[first + _frame(run, number, frames, slot), age]
        sender.summed += run.curves[way, 0, age] if np.isnan(loss) else loss
    sender.looked = now
    return sender.summed >= sender.threshold


@_inner
def _score(run: Tables, number: int, until: int) -> None:
    """Add the errors of the update that is held, from where the score stands to slot `until`."""
    sender, ages = run.senders[number], run.losses.shape[1]
    first = sender.scored + -sender.scored % run.step
    sender.scored = max(until, sender.scored)
    if sender.way < 0:
        return
    way, frame, left = run.ways[sender.way], 0, 0
    for slot in range(first, min(until, run.slots), run.step):
        # Division is slow, so the frame is worked out afresh only as a lap or the footage ends.
        if left <= 0 or frame >= way.frames:
            frame = _frame(run, number, way.frames, slot)
            left = way.frames - slot * run.stride % way.frames
        age = min(slot - sender.taken, ages) - 1
        loss = run.losses[way.first + frame, age]
        second = int((slot + 0.5) * run.per_slot)
        run.totals[number, second] += run.curves[sender.way, 0, age] if np.isnan(loss) else loss
        run.counts[number, second] += 1
        if run.busy[way.first + frame]:
            sender.busy_total += run.curves[sender.way, 1, age] if np.isnan(loss) else loss
            sender.busy_slots += 1
        sender.stale_slots += slot - sender.taken > ages
        frame, left = frame + run.step * run.stride, left - run.step * run.stride
