"""The steps of `aoi check`. Each line is said once it is known, so a crash leaves a report."""

import gc
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import torch

from pipeline.check import upstream
from pipeline.check.camera import time_ways
from pipeline.check.comparisons import COMPARISONS, Comparison, with_options
from pipeline.check.footage import TrialFrames, choose_footage, save_overlay
from pipeline.check.machine import describe_machine, peak_memory
from pipeline.check.trials import Trial, try_detector, try_segmenter
from pipeline.errors import InputError
from pipeline.models.base import Frames
from pipeline.models.devices.runtime import DTYPES, is_emulated
from pipeline.models.devices.selection import device_name, survey
from pipeline.models.spec import ModelSpec
from pipeline.preview import duration
from pipeline.preview.dry_run import describe_disk
from pipeline.preview.work import expected_work
from pipeline.settings.schema import Settings
from pipeline.sources.download.http import Unreachable
from pipeline.study.machine import check_machine, offline_advice
from pipeline.study.models import fetch_model, fetched_model
from pipeline.study.outputs import ADAPTED, ADAPTED_RECORD
from pipeline.study.specs import model_spec, roles_of


class Checkup:
    """`say` takes a label, which may be empty, and the rest of a line."""

    def __init__(self, settings: Settings, say: Callable[[str, str], object]) -> None:
        self._settings, self._say = settings, say
        self._specs: dict[str, ModelSpec] = {}
        self._trials: dict[str, Trial] = {}
        self._footage: TrialFrames

    def run(self, overlay: Path, quick: bool = False) -> bool:
        """Run every step. The result is False if a model differs from its library."""
        settings, say = self._settings, self._say
        for label, text in describe_machine():
            say(label, text)
        check_machine(settings)
        if settings.videos.source == "published" or not roles_of(settings):
            say("Result", "this study runs no model, so there is nothing more to try")
            return True
        heavy = any(model_spec(settings, role).uses_torch for role in roles_of(settings))
        devices, remarks = survey(settings.device) if heavy else (["cpu"], [])
        for remark in remarks:
            say("Warning", remark)
        work = expected_work(settings)
        self._fetch()
        self._footage = choose_footage(settings, work.frame_size)
        say("Frames", f"{self._footage.origin}, {work.frame_size[0]}x{work.frame_size[1]}")

        # One card of each kind. The comparisons go on with the last.
        for device in {device_name(device): device for device in devices}.values():
            self._try_together(device)
        for line in time_ways(settings, self._trials, self._footage.frames):
            say("Camera", line)
        if self._trials:
            found = {role: trial.found[0] for role, trial in self._trials.items()}
            mask, boxes = found.get("segmenter"), found.get("detector")
            save_overlay(overlay, self._footage.frames[0], mask, boxes)
            say("Overlay", f"{overlay} shows the masks in blue and the boxes in yellow")
        verdicts = [] if quick else [self._compare(role, device) for role in self._specs]

        work = expected_work(settings)  # With the weights at hand, it can look in the cache.
        for line in duration.describe_pace(settings, work.calls, work.frame_size).splitlines():
            say(*line.split(": ", 1))
        videos = ", and the videos" if self._footage.is_photograph else ""
        say("Disk", describe_disk(settings, work.disk_bytes).replace(";", f"{videos};"))
        say("Result", _result([verdict for verdict in verdicts if verdict]))
        return not any(verdict and verdict.agrees is False for verdict in verdicts)

    def _fetch(self) -> None:
        for role in roles_of(self._settings):
            if not model_spec(self._settings, role).is_adapted:
                try:
                    self._specs[role] = fetch_model(self._settings, role)
                except Unreachable as error:
                    raise InputError(f"{error}\n{offline_advice(self._settings)}") from None
            elif ADAPTED.exists() and ADAPTED_RECORD.exists():
                self._specs[role] = fetched_model(self._settings, role)
            else:
                self._say("Warning", "the detector is not tried, as a run has yet to train it")

    def _try_together(self, device: str) -> None:
        """Time the models with both loaded, as they are in a worker."""
        self._say("On", "cpu" if device == "cpu" else f"{device} ({device_name(device)})")
        order = list(self._specs.items())
        models = {role: spec.build(device if spec.uses_torch else "cpu") for role, spec in order}
        for role, spec in reversed(order) if order and order[0][1].uses_boxes else order:
            trial = self._trials[role] = self._try(role, models[role])
            size = self._footage.task.video.width, self._footage.task.video.height
            duration.record(self._settings, role, device, size, trial.seconds)
            if role == "segmenter":
                found = f"masks cover {mean(mask.mean() for mask in trial.found):.1%}"
            else:
                found = f"{mean(map(len, trial.found)):.1f} boxes"
            self._say(role.capitalize(), f"{_title(spec)}: {trial.seconds:.3g} s a frame, {found}")
        memory = f"{peak_memory() / 1e9:.1f} GB for a worker"
        if device.startswith("cuda"):
            used = torch.cuda.max_memory_allocated(device)
            whole = torch.cuda.get_device_properties(device).total_memory
            memory += f", and {used / 1e9:.1f} of the card's {whole / 1e9:.1f} GB"
        self._say("Memory", memory)

    def _try(self, role: str, model: Any) -> Trial:
        name, precision = self._specs[role].target, self._settings.feature.precision
        if role == "segmenter":
            return try_segmenter(model, name, self._footage, precision, self._given(role))
        return try_detector(model, name, self._footage, self._given(role))

    def _given(self, role: str) -> Frames:
        """Give what the model takes from the other one: attention maps, boxes or nothing."""
        if role == "detector":
            return self._trials["segmenter"].attention if self._specs[role].uses_attention else ()
        if not self._specs[role].uses_boxes:
            return ()
        if "detector" in self._trials:
            return self._trials["detector"].found
        self._say("Prompts", "one box in the middle of the frame, as no detector is tried")
        height, width = self._footage.frames[0].shape[:2]
        return [np.array([[width / 4, height / 4, 3 * width / 4, 3 * height / 4, 1]])]

    def _compare(self, role: str, device: str) -> Comparison | None:
        spec = self._specs[role]
        gc.collect()
        if not (spec.built_in and spec.built_in.library):
            return None
        given = self._given(role)[:2]
        frames = self._footage.frames[: len(given) or 2]
        comparison = COMPARISONS[spec.built_in.library](spec, device, frames, given)
        verdict = {True: "agrees with", False: "DIFFERS from", None: "not compared:"}
        self._say(role.capitalize(), f"{verdict[comparison.agrees]} {comparison.text}")
        self._try_precisions(role, device)
        return comparison

    def _try_precisions(self, role: str, device: str) -> None:
        spec = self._specs[role]

        def trial_at(precision: str) -> Trial:
            if precision == spec.options["precision"]:
                return self._trials[role]
            gc.collect()
            return self._try(role, with_options(spec, precision=precision).build(device))

        exact = trial_at("fp32")
        for precision in list(DTYPES)[1:]:
            try:
                if is_emulated(precision, device):
                    text = "not tried, as this device would emulate it"
                else:
                    text = _against(role, trial_at(precision), exact)
            except (InputError, NotImplementedError) as error:
                text = f"fails: {error}"
            self._say("", f"{role}.precision={precision}: {text}")


def _title(spec: ModelSpec) -> str:
    """Files go by their names alone, since a path may name the user."""
    title = spec.target.rpartition(".")[2]
    if spec.weights:
        title += f", {spec.weights.name} (SHA-256 {str(spec.weights_sha256)[:12]})"
    return title + (f", {spec.options['precision']}" if "precision" in spec.options else "")


def _against(role: str, trial: Trial, exact: Trial) -> str:
    shared = min(len(trial.found), len(exact.found))
    pair = trial.found[:shared], exact.found[:shared]
    if role == "segmenter":
        agreement = f"its masks have an IoU of {upstream.mask_agreement(*pair):.3f} with fp32's"
    else:
        agreement = f"{upstream.box_agreement(*pair):.1%} of the boxes match fp32's"
    return f"{exact.seconds / trial.seconds:.2f} times the speed, and {agreement}"


def _result(comparisons: list[Comparison]) -> str:
    verdicts = {comparison.agrees for comparison in comparisons}
    if False in verdicts:
        return "FAILED: a model differs from its library. Please report this block"
    if None in verdicts:
        return "the models run, but not all could be compared with their libraries"
    return "the models run" + (", and agree with their libraries" if verdicts else "")
