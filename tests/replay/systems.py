"""Small systems to replay, and a simulation of them that moves one packet at a time."""

from collections import deque

import numpy as np

from pipeline.capacity.link import MeasuredWay
from pipeline.curves.curve import Curve
from pipeline.replay.footage import RecordedWay

SLOT = 0.1
AGES = np.arange(1, 101)
RISING = 100 * (1 - np.exp(-AGES / 25))


def recorded(losses, sizes, busy=None, task="t", video="all", mode="only", **more):
    """A way and its footage. `losses` is a curve or a table, and `sizes` one or one a frame."""
    losses = np.asarray(losses, float)
    if losses.ndim == 1:
        losses = np.repeat(losses[:, None], np.size(sizes) if np.ndim(sizes) else 50, axis=1)
    sizes = np.zeros(losses.shape[1]) + sizes
    error = losses.mean(axis=1)
    curve = Curve(error, error - 1, error + 1, np.full(len(error), 1000))
    way = MeasuredWay(task, video, mode, curve, sizes, **more)
    return way, RecordedWay(losses, sizes, 1, busy=busy)


def varied(seed, frames=400, size=900):
    """Footage whose losses and sizes rise and fall together, as traffic comes and goes."""
    rng = np.random.default_rng(seed)
    traffic = 1 + 0.5 * np.sin(np.arange(frames) * 2 * np.pi / 80) + rng.normal(0, 0.1, frames)
    return RISING[:, None] * traffic, np.round(size * traffic)


def quiet_road(seed, frames=3000, ages=60):
    """The table and busy flags of a road that is empty two thirds of the time.

    One vehicle at a time crosses the frame. Its mask is an interval, and the loss is 100 (1 − IoU).
    """
    rng, left = np.random.default_rng(seed), np.full(frames, np.nan)
    start = 20
    while start < frames:
        crossing = rng.integers(30, 51)
        left[start : start + crossing] = np.linspace(0, 2.5, crossing)[: frames - start]
        start += crossing + rng.integers(40, 121)
    losses = np.empty((ages, frames))
    for age in range(1, ages + 1):
        before = np.roll(left, age)
        shift = np.minimum(np.nan_to_num(abs(left - before), nan=1), 1)
        losses[age - 1] = 100 * (1 - (1 - shift) / (1 + shift))
        losses[age - 1, np.isnan(left) & np.isnan(before)] = 0
    return losses, np.isfinite(left)


def by_packets(moments, losses, sizes, places, first, slots, period=None):
    """Each camera's mean error over slots 0 to `slots`, where 1500 B may pass at each moment.

    The moments are in slots. With no `period` the cameras take turns, and each sends its newest
    frame, at most once a slot. With one they put a frame in a common queue that often.
    """
    cameras, frames = len(places), len(sizes)
    arrivals, last = [[] for _ in places], [first - 1] * cameras
    queue, turn, before = deque(), 0, first

    for moment in moments[(moments > first) & (moments < slots)]:
        room = 1500
        while period and (due := first + turn * period / cameras) < moment:
            slot, camera = int(np.floor(due + 1e-9)), turn % cameras
            queue.append([camera, slot, sizes[(places[camera] + slot) % frames]])
            turn += 1
        while room:
            if not queue:
                camera = turn % cameras
                slot = max(int(np.floor(before)), last[camera] + 1)
                if period or slot >= moment:
                    break
                queue.append([camera, slot, sizes[(places[camera] + slot) % frames]])
                last[camera], turn, before = slot, turn + 1, max(before, slot)
            sent = min(room, queue[0][2])
            room, queue[0][2] = room - sent, queue[0][2] - sent
            if not queue[0][2]:
                camera, slot, _ = queue.popleft()
                arrivals[camera].append((moment - 1e-9, slot))
                before = moment - 1e-9
    errors, now = [], np.arange(slots)
    for place, log in zip(places, arrivals, strict=True):
        times, taken = np.array([(-np.inf, -1e9), *log]).T
        ages = np.minimum(now - taken[np.searchsorted(times, now) - 1], len(losses)).astype(int)
        errors.append(losses[ages - 1, (place + now) % frames].mean())
    return np.array(errors)
