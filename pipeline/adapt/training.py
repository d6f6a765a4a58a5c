"""The training loop. Crops depend only on the seed and the step, so it resumes exactly."""

import logging
import math
import pickle
import time
from pathlib import Path

import numpy as np
import torch

from pipeline.adapt.course import Course
from pipeline.adapt.crops import draw_mosaic
from pipeline.adapt.examples import Example
from pipeline.adapt.network import Loss
from pipeline.adapt.recipe import Recipe
from pipeline.adapt.variety import draw_varied_mosaic
from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.models.devices.runtime import fitting, is_emulated, keep_fp32_exact
from pipeline.models.memory import keep_freed_memory
from pipeline.progress import progress

log = logging.getLogger(__name__)

SAVE_SECONDS = 30.0
_STEP_PIXELS = 200_000
_WARM_UP = 0.05  # of the steps
_WEIGHT_DECAY, _MOST_GRADIENT = 0.05, 10.0


def train(
    network: torch.nn.Module,
    course: Course,
    recipe: Recipe,
    device: str,
    state_file: Path,
    until: int | None = None,
) -> None:
    """Trains `network` in place. `state_file` is where it carries on from, and saves to.

    With `until`, it pauses after that many of the recipe's steps.
    """
    stop = recipe.steps if until is None else until
    keep_fp32_exact(device)
    if device == "cpu":
        keep_freed_memory()
    with fitting("Training"):
        network.to(device, memory_format=torch.channels_last)  # type: ignore[call-overload]
        weights = [weight for weight in network.parameters() if weight.requires_grad]
        groups = [
            {"params": [w for w in weights if w.ndim > 1], "weight_decay": _WEIGHT_DECAY},
            {"params": [w for w in weights if w.ndim <= 1], "weight_decay": 0.0},
        ]
        optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=device != "mps")
        done = _restore(state_file, network, optimiser)
        loss_of = Loss(network, recipe.precision == "auto" and _gains_from_bf16(device))
        saved_at = time.monotonic()
        mosaics = max(1, round(_STEP_PIXELS / (2 * course.crop_side) ** 2))
        with progress(f"Training on {device}", max(stop - done, 0), "step") as bar:
            for step in range(done, stop):
                random = np.random.default_rng([recipe.seed, step])
                batch = [_draw(course, recipe, step, random) for _ in range(mosaics)]
                loss = loss_of(batch)
                if not math.isfinite(loss.item()):
                    raise InputError(
                        f"training diverged at step {step + 1}: lower adapt.learning_rate"
                    )
                optimiser.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(weights, _MOST_GRADIENT)
                for group in optimiser.param_groups:
                    group["lr"] = recipe.learning_rate * _schedule(step, recipe.steps)
                optimiser.step()
                bar.set_postfix_str(f"loss {loss.item():.2f}", refresh=False)
                bar.update()
                if time.monotonic() - saved_at >= SAVE_SECONDS or step + 1 == until:
                    _save(state_file, step + 1, network, optimiser)
                    saved_at = time.monotonic()


def _draw(course: Course, recipe: Recipe, step: int, random: np.random.Generator) -> Example:
    if recipe.augmentation == "basic":
        return draw_mosaic(course.cameras, course.crop_side, random)
    # The first half is for ordinary cars, which are what relabelling has to find.
    return draw_varied_mosaic(course.cameras, course.crop_side, random, 2 * step >= recipe.steps)


def _gains_from_bf16(device: str) -> bool:
    if device == "cpu":
        return torch.cpu._is_avx512_bf16_supported()
    return device.startswith("cuda") and not is_emulated("bf16", device)


def _schedule(step: int, steps: int) -> float:
    """Up in a straight line, then down to nothing in another."""
    return min((step + 1) / math.ceil(_WARM_UP * steps), (steps - step) / ((1 - _WARM_UP) * steps))


def _save(path: Path, done: int, network: torch.nn.Module, optimiser: torch.optim.AdamW) -> None:
    state = {"done": done, "network": network.state_dict(), "optimiser": optimiser.state_dict()}
    with atomic_write(path) as file:
        torch.save(state, file)


def _restore(path: Path, network: torch.nn.Module, optimiser: torch.optim.AdamW) -> int:
    """The steps that have been done."""
    if not path.exists():
        return 0
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        log.warning("%s is damaged, so training starts again.", path)
        return 0
    network.load_state_dict(state["network"])
    # Only the moments: the other settings suit the device that saved them.
    optimiser.load_state_dict(optimiser.state_dict() | {"state": state["optimiser"]["state"]})
    log.info("Training carries on after step %d.", state["done"])
    return int(state["done"])
