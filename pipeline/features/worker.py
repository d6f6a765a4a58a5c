"""Computing shards. This is all of the work, and it knows nothing of processes or clusters."""

import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.features.frames import read_ahead
from pipeline.features.locks import claim
from pipeline.features.mask_shards import Records, shards_by_run, sound_records, whole_path
from pipeline.features.packing import unpack_attention
from pipeline.features.plan import Extraction, ShardTask
from pipeline.features.recorders import BoxRecorder, MaskRecorder, boxes_of, whole_number
from pipeline.features.sent_frames import OpenVideo
from pipeline.features.shards import is_sound, read_shard, write_shard
from pipeline.features.watchdog import watched
from pipeline.models.base import Stateful
from pipeline.models.devices.selection import choose_device
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sending.round_trip import RoundTrip
from pipeline.sending.spec import WaySpec


class Worker:
    """Builds each model when it is first needed, and keeps it."""

    def __init__(self, extraction: Extraction, device: str, threads: int) -> None:
        self._extraction, self._device, self._threads = extraction, device, threads
        self._models: dict[str, Any] = {}
        self._devices: dict[str, str] = {}
        self._video: OpenVideo | None = None

    def run(self, task: ShardTask, frame_done: Callable[[], object] = lambda: None) -> bool:
        """Write the task's missing shards. False if another process is at work on one of them."""
        with ExitStack() as claims:
            # One claim covers all parts of a run, so that samples share their frames.
            missing = {whole_path(shard) for shard in task.shards if not shard.exists()}
            if not all(claims.enter_context(claim(whole)) for whole in sorted(missing)):
                return False
            prompts = self._prompts(task)
            parts = [replace(task, prompts=prompts)]
            for way in (replace(way, prompts=prompts, stamp=task.stamp) for way in task.ways):
                parts.append(replace(way, prompts=self._prompts(way)))
            # A way that sends the frame takes a pass of its own, as it shares no model's work.
            passes = [[part] for part in parts if self._frame_way(part)]
            passes.insert(0, [part for part in parts if not self._frame_way(part)])
            unmeasured = [part for part in parts if part.gaps and not part.gaps.exists()]
            steps = count(1)

            def step_done() -> None:
                if next(steps) % (len(passes) + len(unmeasured)) == 0:
                    frame_done()

            for part in unmeasured:
                self._measure_gaps(part, step_done)
            for own, *others in passes:
                self._compute(own, others, step_done)
        return True

    def _measure_gaps(self, task: ShardTask, frame_done: Callable[[], object]) -> None:
        assert task.gaps and task.way
        meter, rows = self._open(task).meter(self._extraction.ways[task.way]), []
        for number in task.frames:
            rows.append(meter.sizes(number))
            frame_done()
        _check_unchanged(task)
        write_shard(task.gaps, {"sizes": np.array(rows, "<f4")})

    def _prompts(self, task: ShardTask) -> Mapping[int, np.ndarray]:
        """The detector goes through the run first, as it may take several frames at a time."""
        if not (self._extraction.uses_boxes and task.boxes and any(p.masks for p in task.parts)):
            return task.prompts
        if not is_sound(task.boxes):
            task.boxes.unlink(missing_ok=True)
            self._compute(replace(task, masks=None), [], lambda: None)
        return dict(enumerate(boxes_of(read_shard(task.boxes))))

    def _compute(
        self, task: ShardTask, sharing: Sequence[ShardTask], frame_done: Callable[[], object]
    ) -> None:
        """One pass over the frames, for the task and the ways that are `sharing` its encoder."""
        uses_attention = self._extraction.uses_attention
        needs_boxes = bool(task.boxes and not task.boxes.exists())
        held = _held_masks(task, check_own=uses_attention and needs_boxes)
        models: dict[str, Any] = {}
        recorders = {}
        for part in (task, *sharing):
            if part.masks and not part.masks.exists():
                records = held if part is task else _held_masks(part, check_own=False)
                if not records.keys() >= set(part.positions):
                    models["segmenter"] = self._model("segmenter")
                recorders[part.masks] = part, records
        masks = {shard: self._recorder(*each, models) for shard, each in recorders.items()}
        first, boxes = next(iter(masks.values()), None), None
        if first:
            first.share_with(list(masks.values())[1:])
        if needs_boxes:
            models["detector"] = self._model("detector")
            boxes = BoxRecorder(models["detector"], self._name("detector"), task)

        needed = range(len(task.frames)) if boxes else sorted(first.needs if first else ())
        done, way, sizes = 0, self._frame_way(task), []
        with closing(self._frames(task, needed, models)) as frames:
            for position, frame in frames:
                size = self._open(task).sizes[way.name][task.frames[position]] if way else None
                sizes.append(size)
                attention = first.add(frame, position, size) if first else None
                if boxes:
                    if uses_attention and attention is None:
                        attention = unpack_attention(held[position].attention, *frame.shape[:2])
                    boxes.add(frame, attention if uses_attention else None)
                for _ in range(done, position + 1):
                    frame_done()
                done = position + 1

        if needed:
            _check_unchanged(task)
        for shard, recorder in masks.items():
            write_shard(shard, recorder.finish())
        if boxes and task.boxes:
            arrays = boxes.finish() | ({"sizes": np.array(sizes, "<i8")} if way else {})
            write_shard(task.boxes, arrays | {"device": np.str_(self._devices["detector"])})

    def _recorder(self, part: ShardTask, held: Records, models: Mapping[str, Any]) -> MaskRecorder:
        return MaskRecorder(
            models.get("segmenter"),
            self._name("segmenter"),
            part,
            "fp32" if part.way else self._extraction.feature_precision,
            held,
            self._devices.get("segmenter", "cpu"),
            self._links.get(part.way or ""),
        )

    @cached_property
    def _links(self) -> dict[str, RoundTrip]:
        ways = self._extraction.ways.values()
        return {way.name: RoundTrip(way) for way in ways if way.sends == "feature"}

    def _frame_way(self, part: ShardTask) -> WaySpec | None:
        """Give the part's way, if that sends the frame."""
        way = self._extraction.ways.get(part.way or "")
        return way if way and way.sends == "frame" else None

    def _frames(
        self, task: ShardTask, positions: Sequence[int], models: Mapping[str, Any]
    ) -> Generator[tuple[int, np.ndarray], None, None]:
        """Restart the stateful models, then decode the frames at these positions."""
        if not positions:
            return
        window = self._open(task).window(self._frame_way(task))
        stateful = [
            (whole_number(model, self._name(role), "history", default=0, least=0), model)
            for role, model in models.items()
            if isinstance(model, Stateful)
        ]
        names = (self._name(role) for role in models if isinstance(models[role], Stateful))
        with watched(" or ".join(f"{name}.restart" for name in names), str(task)):
            window.restart(stateful, task.frames)
        every = len(positions) == len(task.frames)
        numbers = task.frames if every else [task.frames[position] for position in positions]
        with closing(read_ahead(window.read(numbers), window.ahead)) as frames:
            yield from zip(positions, frames, strict=True)

    def _name(self, role: str) -> str:
        return getattr(self._extraction, role).target

    def _model(self, role: str) -> Any:
        if role not in self._models:
            spec: ModelSpec = getattr(self._extraction, role)
            device = choose_device(self._device) if spec.uses_torch else "cpu"
            with watched(f"{spec.target}()", device):
                self._models[role] = spec.build(device)
            self._devices[role] = _device_name(device)
            # After building, since importing ultralytics changes these.
            import_cv2().setNumThreads(self._threads)
            if torch := sys.modules.get("torch"):
                torch.set_num_threads(self._threads)
        return self._models[role]

    def _open(self, task: ShardTask) -> OpenVideo:
        if self._video is None or self._video.video != task.video:
            if self._video:
                self._video.close()
            self._video = OpenVideo(task.video, task.frames.step)
        return self._video


def _check_unchanged(task: ShardTask) -> None:
    if task.stamp not in (None, task.video.stamp()):
        raise InputError(f"{task.video.path} changed while it was being read; run again")


def _held_masks(task: ShardTask, check_own: bool) -> Records:
    """What the cache has of the task's run. Its own shard is read only with `check_own`, and
    removed if damaged."""
    if task.masks is None or (task.masks.exists() and not check_own):
        return {}
    found = sound_records(shards_by_run(task.masks.parent).get(whole_path(task.masks), []))
    if task.masks not in found:
        task.masks.unlink(missing_ok=True)
    return {position: record for held in found.values() for position, record in held.items()}


def _device_name(device: str) -> str:
    """The kind of device without its number, which differs from worker to worker."""
    if not device.startswith("cuda"):
        return device
    import torch

    return f"cuda ({torch.cuda.get_device_name(device)})"
