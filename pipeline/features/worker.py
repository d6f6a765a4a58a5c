"""Computing shards. This is all of the work, and it knows nothing of processes or clusters."""

import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.features.frames import FrameWindow, read_ahead
from pipeline.features.locks import claim
from pipeline.features.mask_shards import Records, shards_by_run, sound_records, whole_path
from pipeline.features.packing import unpack_attention
from pipeline.features.plan import Extraction, ShardTask
from pipeline.features.recorders import BoxRecorder, MaskRecorder, boxes_of, whole_number
from pipeline.features.shards import is_sound, read_shard, write_shard
from pipeline.features.watchdog import watched
from pipeline.models.base import Stateful
from pipeline.models.devices.selection import choose_device
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sending.round_trip import RoundTrip


class Worker:
    """Builds each model when it is first needed, and keeps it."""

    def __init__(self, extraction: Extraction, device: str, threads: int) -> None:
        self._extraction, self._device, self._threads = extraction, device, threads
        self._models: dict[str, Any] = {}
        self._devices: dict[str, str] = {}
        self._window: FrameWindow | None = None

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
            passes = [[part] for part in parts if self._link(part, "frame")]
            passes.insert(0, [part for part in parts if not self._link(part, "frame")])
            ticks = cycle([frame_done, *[lambda: None] * (len(passes) - 1)])
            for own, *others in passes:
                self._compute(own, others, lambda: next(ticks)())
        return True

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
        done, link, sizes = 0, self._link(task, "frame"), []
        with closing(self._frames(task, needed, models)) as frames:
            for position, original in frames:
                frame, size = link.send(original) if link else (original, None)
                sizes.append(size)
                attention = first.add(frame, position, size) if first else None
                if boxes:
                    if uses_attention and attention is None:
                        attention = unpack_attention(held[position].attention, *frame.shape[:2])
                    boxes.add(frame, attention if uses_attention else None)
                for _ in range(done, position + 1):
                    frame_done()
                done = position + 1

        if needed and task.stamp not in (None, task.video.stamp()):
            raise InputError(f"{task.video.path} changed while it was being read; run again")
        for shard, recorder in masks.items():
            write_shard(shard, recorder.finish())
        if boxes and task.boxes:
            arrays = boxes.finish() | ({"sizes": np.array(sizes, "<i8")} if link else {})
            write_shard(task.boxes, arrays | {"device": np.str_(self._devices["detector"])})

    def _recorder(self, part: ShardTask, held: Records, models: Mapping[str, Any]) -> MaskRecorder:
        return MaskRecorder(
            models.get("segmenter"),
            self._name("segmenter"),
            part,
            "fp32" if part.way else self._extraction.feature_precision,
            held,
            self._devices.get("segmenter", "cpu"),
            self._link(part, "feature"),
        )

    @cached_property
    def _links(self) -> dict[str, RoundTrip]:
        return {name: RoundTrip(way) for name, way in self._extraction.ways.items()}

    def _link(self, part: ShardTask, sends: str) -> RoundTrip | None:
        """The link of the part's way, if that is what it sends."""
        link = self._links.get(part.way or "")
        return link if link and link.spec.sends == sends else None

    def _frames(
        self, task: ShardTask, positions: Sequence[int], models: Mapping[str, Any]
    ) -> Generator[tuple[int, np.ndarray], None, None]:
        """Restart the stateful models, then decode the frames at these positions."""
        if not positions:
            return
        window = self._open(task)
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

    def _open(self, task: ShardTask) -> FrameWindow:
        if self._window is None or self._window.video != task.video:
            if self._window:
                self._window.close()
            self._window = FrameWindow(task.video)
        return self._window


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
