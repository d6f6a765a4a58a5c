"""Computing shards. This is all of the work, and it knows nothing of processes or clusters."""

import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.features.cache import claim
from pipeline.features.frames import OpenVideo, read_ahead
from pipeline.features.packing import unpack_attention
from pipeline.features.plan import Extraction, ShardTask
from pipeline.features.recorders import BoxRecorder, MaskRecorder, boxes_of, watched, whole_number
from pipeline.features.shards import (
    Records,
    is_sound,
    read_shard,
    shards_by_run,
    sound_records,
    whole_path,
    write_shard,
)
from pipeline.models.base import Stateful
from pipeline.models.devices.selection import choose_device, device_name
from pipeline.models.spec import ModelSpec
from pipeline.opencv import import_cv2
from pipeline.sending.round_trip import RoundTrip


class Worker:
    """Builds each model when it is first needed, and keeps it."""

    def __init__(self, extraction: Extraction, device: str, threads: int) -> None:
        self._extraction, self._device, self._threads = extraction, device, threads
        self._models: dict[str, Any] = {}
        self._devices: dict[str, str] = {}
        self._links: dict[str, RoundTrip] = {}  # of the ways that send the feature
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
            passes = [[part for part in parts if not part.frame_way]]
            passes += [[part] for part in parts if part.frame_way]
            unmeasured = [part for part in parts if part.gaps and not part.gaps.exists()]
            steps = count(1)

            def step_done() -> None:
                if next(steps) % (len(passes) + len(unmeasured)) == 0:
                    frame_done()

            for part in unmeasured:
                self._measure_gaps(part, step_done)
            for together in passes:
                self._compute(together, step_done)
        return True

    def _measure_gaps(self, task: ShardTask, frame_done: Callable[[], object]) -> None:
        assert task.gaps and task.way
        rows = []
        for number in task.frames:
            rows.append(self._open(task).gap_sizes(task.way, number))
            frame_done()
        _check_unchanged(task)
        write_shard(task.gaps, {"sizes": np.array(rows, "<f4")})

    def _prompts(self, task: ShardTask) -> Mapping[int, np.ndarray]:
        """The detector goes through the run first, as it may take several frames at a time."""
        if not (self._extraction.uses_boxes and task.boxes and any(p.masks for p in task.parts)):
            return task.prompts
        if not is_sound(task.boxes):
            task.boxes.unlink(missing_ok=True)
            self._compute([replace(task, masks=None)], lambda: None)
        return dict(enumerate(boxes_of(read_shard(task.boxes))))

    def _compute(self, parts: Sequence[ShardTask], frame_done: Callable[[], object]) -> None:
        """Make one pass over the frames, for a task and the ways that share its encoder."""
        task, uses_attention = parts[0], self._extraction.uses_attention
        needs_boxes = bool(task.boxes and not task.boxes.exists())
        held = [_held_masks(task, check_own=uses_attention and needs_boxes)]
        held += [_held_masks(part, check_own=False) for part in parts[1:]]
        unwritten = {
            part.masks: (part, records)
            for part, records in zip(parts, held, strict=True)
            if part.masks and not part.masks.exists()
        }
        segments = any(set(part.positions) - records.keys() for part, records in unwritten.values())
        needs = {"segmenter": segments, "detector": needs_boxes}
        models = {role: self._model(role) for role in needs if needs[role]}
        masks = [self._recorder(models.get("segmenter"), *each) for each in unwritten.values()]
        if masks:
            masks[0].share_with(masks[1:])
        detector: Any = models.get("detector")
        boxes = BoxRecorder(detector, self._name("detector"), task) if needs_boxes else None

        needed = range(len(task.frames)) if boxes else sorted(masks[0].needs if masks else ())
        done, way, sizes = 0, task.frame_way, []
        with closing(self._frames(task, needed, models)) as frames:
            for position, frame in frames:
                size = self._open(task).sizes[way.name][task.frames[position]] if way else None
                sizes.append(size)
                attention = masks[0].add(frame, position, size) if masks else None
                if boxes:
                    if uses_attention and attention is None:
                        attention = unpack_attention(held[0][position].attention, *frame.shape[:2])
                    boxes.add(frame, attention if uses_attention else None)
                for _ in range(done, position + 1):
                    frame_done()
                done = position + 1

        if needed:
            _check_unchanged(task)
        for shard, recorder in zip(unwritten, masks, strict=True):
            write_shard(shard, recorder.finish())
        if boxes and task.boxes:
            arrays = boxes.finish() | ({"sizes": np.array(sizes, "<i8")} if way else {})
            write_shard(task.boxes, arrays | {"device": np.str_(self._devices["detector"])})

    def _recorder(self, segmenter: Any, part: ShardTask, held: Records) -> MaskRecorder:
        if part.way and not part.frame_way and part.way.name not in self._links:
            self._links[part.way.name] = RoundTrip(part.way)
        link = self._links.get(part.way.name) if part.way else None
        precision = "fp32" if part.way else self._extraction.feature_precision
        device = self._devices.get("segmenter", "cpu")
        return MaskRecorder(segmenter, self._name("segmenter"), part, precision, held, device, link)

    def _frames(
        self, task: ShardTask, positions: Sequence[int], models: Mapping[str, Any]
    ) -> Generator[tuple[int, np.ndarray], None, None]:
        """Restart the stateful models, then decode the frames at these positions."""
        if not positions:
            return
        window = self._open(task).window(task.frame_way)
        stateful = [(self._name(role), m) for role, m in models.items() if isinstance(m, Stateful)]
        # A restart with no model would drop the frames that another pass keeps for its next shard.
        if stateful:
            pasts = [(whole_number(m, name, "history", 0, least=0), m) for name, m in stateful]
            # A stream's frames are worth keeping longer, as going back means encoding it again.
            shard_frames = self._extraction.shard_frames if task.gaps else None
            with watched(" or ".join(f"{name}.restart" for name, _ in stateful), str(task)):
                window.restart(pasts, task.frames, shard_frames)
        numbers = [task.frames[position] for position in positions]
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
            # A card's kind is recorded, as its number differs from worker to worker.
            self._devices[role] = f"cuda ({device_name(device)})" if "cuda" in device else device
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
    """Read the cached masks of the task's run. Its own shard is read only with `check_own`, and
    removed if damaged."""
    if task.masks is None or (task.masks.exists() and not check_own):
        return {}
    found = sound_records(shards_by_run(task.masks.parent).get(whole_path(task.masks), []))
    if task.masks not in found:
        task.masks.unlink(missing_ok=True)
    return {position: record for held in found.values() for position, record in held.items()}
