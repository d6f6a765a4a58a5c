"""Where a run's models will work, and for how long.

A frame's time is what `aoi check` measured on that kind of device. Failing that, it is the model's
arithmetic over the device's speed, which is a rough figure.
"""

import hashlib
import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from pipeline import disk
from pipeline.errors import InputError
from pipeline.features.executors.local import MOST_WORKERS_BY_DEFAULT, usable_cores
from pipeline.models.devices.selection import device_name, survey
from pipeline.models.spec import rough_seconds
from pipeline.preview.work import expected_work
from pipeline.settings.schema import Settings
from pipeline.study.outputs import FEATURES
from pipeline.study.specs import model_spec, roles_of
from pipeline.study.ways.camera_time import camera_seconds

log = logging.getLogger(__name__)
Size = tuple[int, int]  # width, height

VERSION = 1
STREAM_PIXELS_A_SECOND = 30e6  # of H.264 on one core
_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def announce(settings: Settings) -> None:
    """Log the device and the time as a run starts. A fault is left to the stage that meets it."""
    with suppress(InputError):
        work = expected_work(settings)
        text = describe_pace(settings, work.calls, work.frame_size)
        if any(work.calls.values()) and FEATURES.exists():
            text += "; none if DVC finds the extraction up to date"
        log.info("%s", text)


def describe_pace(settings: Settings, calls: Mapping[str, int], frame_size: Size) -> str:
    """Give the device and the time, if each role's model has `calls` more frames to see."""
    roles = {role: calls[role] for role in roles_of(settings) if calls.get(role)}
    streaming = _stream_seconds(settings, streams_in(calls), frame_size)
    if not roles and not streaming:
        return "Device: cpu\nTime: nothing to extract; curves and sweeps take seconds to minutes"
    heavy = any(model_spec(settings, role).uses_torch for role in roles)
    if settings.executor.kind == "slurm":
        return _on_slurm(settings, roles, frame_size, streaming)
    try:
        devices, remarks = survey(settings.device) if heavy else (["cpu"], [])
    except InputError as error:
        return f"Device: none, as {error}\nTime: unknown"
    places = [d if d == "cpu" else f"{d} ({device_name(d)})" for d in devices]
    cores = usable_cores()
    if not heavy:
        devices *= min(settings.executor.workers or MOST_WORKERS_BY_DEFAULT, cores)
    devices = devices[: settings.executor.workers]
    where = f"cpu ({cores} cores)" if "cpu" in devices else ", ".join(places[: len(devices)])
    time = _time(settings, roles, frame_size, devices, streaming)
    return f"Device: {'; '.join([where, *remarks])}\nTime: {time}"


def streams_in(calls: Mapping[str, int]) -> dict[str, int]:
    """Pick out the frames that each way with memory has to compress, by the way's name."""
    return {k.removeprefix("send."): n for k, n in calls.items() if k.startswith("send.") and n}


def _stream_seconds(settings: Settings, streams: Mapping[str, int], size: Size) -> float:
    if not streams:
        return 0.0
    timed = {way: seconds for (_, way), seconds in camera_seconds(settings).items()}
    rough = size[0] * size[1] / STREAM_PIXELS_A_SECOND
    return sum(count * timed.get(way, rough) for way, count in streams.items())


def record(settings: Settings, role: str, device: str, frame_size: Size, seconds: float) -> None:
    path = _record_path(settings, role, frame_size)
    measured = _measured(settings, role, frame_size)
    kind = _kind(settings, role, device)
    measured.pop(kind, None)  # The latest goes last.
    disk.write_json(path, {"version": VERSION, "seconds": measured | {kind: seconds}})


def _time(
    settings: Settings,
    calls: Mapping[str, int],
    size: Size,
    workers: Sequence[str],
    streaming: float,
) -> str:
    alone, rough = dict.fromkeys(workers, streaming), not calls
    for role, count in calls.items():
        spec, measured = model_spec(settings, role), _measured(settings, role, size)
        for device in alone:
            seconds = measured.get(_kind(settings, role, device))
            if seconds is None:
                seconds, rough = rough_seconds(spec, device, size, usable_cores()), True
            if seconds is None:
                return f"unknown for this {role} until `aoi check` has measured it"
            alone[device] += count * seconds
    total = 1 / sum(1 / alone[device] for device in workers)
    basis = "a rough figure, which `aoi check` measures" if rough else "as `aoi check` measured"
    return f"{_duration(total)} of extraction ({basis}){_training(settings)}"


def _on_slurm(settings: Settings, calls: Mapping[str, int], size: Size, streaming: float) -> str:
    assert settings.executor.kind == "slurm"
    device = f"Device: {settings.device}, on Slurm's nodes"
    total, kinds = streaming, []
    for role, count in calls.items():
        if not (measured := _measured(settings, role, size)):
            return f"{device}\nTime: unknown until `aoi check` has run on one, as under srun"
        kind, seconds = measured.popitem()
        total += count * seconds
        kinds.append(kind)
    kind = kinds[0] if kinds else "core"
    return (
        f"{device}\nTime: {_duration(total)} of extraction on one {kind} (as `aoi check` "
        f"measured), shared by up to {settings.executor.max_parallel} jobs{_training(settings)}"
    )


def _training(settings: Settings) -> str:
    trains = "detector" in roles_of(settings) and model_spec(settings, "detector").is_adapted
    return ", after training the detector" if trains else ""


def _kind(settings: Settings, role: str, device: str) -> str:
    """A light model has a core to itself, and a heavy one all of them."""
    if not model_spec(settings, role).uses_torch:
        return f"core of {device_name('cpu')}"
    return device_name(device) + (f" with {usable_cores()} cores" if device == "cpu" else "")


def _measured(settings: Settings, role: str, size: Size) -> dict[str, float]:
    """Read the seconds for a frame, by kind of device. A damaged record is as good as none."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        content = disk.read_json(_record_path(settings, role, size))
        if content["version"] == VERSION:
            return {kind: time for kind, time in content["seconds"].items() if 0 < time < 1e9}
    return {}


def _record_path(settings: Settings, role: str, size: Size) -> Path:
    decodes = settings.feature.precision if role == "segmenter" else None
    key = json.dumps(["pace", getattr(settings, role), decodes, size], sort_keys=True)
    return settings.cache_folder / "probes" / f"{hashlib.sha256(key.encode()).hexdigest()}.json"


def _duration(seconds: float) -> str:
    for name, length in _UNITS:
        if seconds >= 2 * length:
            return f"about {float(f'{seconds / length:.2g}'):,g} {name}"
    return "about a second"
