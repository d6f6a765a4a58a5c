"""Training the Ultralytics network: where it starts, its loss, the loop and the checkpoint.

Crops depend only on the seed and the step, so the loop resumes exactly.
"""

import copy
import logging
import math
import pickle
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from pipeline.adapt.course import Course, Example
from pipeline.adapt.crops import draw_mosaic, draw_varied_mosaic
from pipeline.adapt.recipe import Recipe
from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.models.boxes import VEHICLE, VEHICLE_KINDS
from pipeline.models.devices.runtime import fitting, has_fast_bf16, keep_fp32_exact
from pipeline.models.devices.selection import keep_freed_memory
from pipeline.models.yolo.checkpoint import read_yolo
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.progress import progress

ultralytics = import_ultralytics()

from ultralytics.cfg import get_cfg  # noqa: E402
from ultralytics.nn.modules import Detect  # noqa: E402
from ultralytics.nn.tasks import DetectionModel  # noqa: E402
from ultralytics.utils.loss import v8DetectionLoss  # noqa: E402
from ultralytics.utils.tal import make_anchors  # noqa: E402

log = logging.getLogger(__name__)

SAVE_SECONDS = 30.0
_STEP_PIXELS = 200_000
_WARM_UP = 0.05  # of the steps
_WEIGHT_DECAY, _MOST_GRADIENT = 0.05, 10.0


def starting_network(model: str, weights: Path | None, seed: int) -> DetectionModel:
    """Build a network of one class, `vehicle`, from `weights`, or else `model` at random."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        if weights is None:
            network = DetectionModel(f"{model}.yaml", nc=1, verbose=False)
        else:
            network = _with_one_class(read_yolo(weights), weights)
    network.names, network.nc, network.args = {0: VEHICLE}, 1, get_cfg()
    network.requires_grad_(True).model[-1].dfl.requires_grad_(False)
    return network.train()


def _with_one_class(network: DetectionModel, path: Path) -> DetectionModel:
    """The class starts as the checkpoint's `car`, or as the mean of its classes if it has none."""
    head = network.model[-1]
    if type(head) is not Detect or getattr(head, "one2one_cv2", None) is not None:
        raise InputError(
            f"{path}: training can start only from a YOLOv8 or YOLO11 detection checkpoint. To "
            f"learn from this one, give adapt.teacher=yolov8 adapt.teacher.weights={path} instead"
        )
    cars = [number for number, name in network.names.items() if name == VEHICLE_KINDS[0]]
    rows = cars or list(network.names)
    for branch in head.cv3:
        old, branch[-1] = branch[-1], nn.Conv2d(branch[-1].in_channels, 1, 1)
        state = {name: rest[rows].mean(0, keepdim=True) for name, rest in old.state_dict().items()}
        branch[-1].load_state_dict(state)
    head.nc, head.no = 1, 1 + 4 * head.reg_max
    # Without the stand-ins for the class and for training records that loading put in.
    plain = DetectionModel.__new__(DetectionModel)
    nn.Module.__init__(plain)
    plain.model, plain.save, plain.stride = network.model, network.save, network.stride
    plain.yaml, plain.inplace = {**network.yaml, "nc": 1}, True
    return plain


class Loss:
    """Ultralytics' loss, except that finding a vehicle inside a doubtful box costs nothing."""

    def __init__(self, network: DetectionModel, in_bf16: bool = False) -> None:
        self._in_bf16 = in_bf16
        self._network, self._criterion = network, v8DetectionLoss(network)
        self._criterion.bce = self._class_loss
        self._in_doubt = torch.empty(0)

    def __call__(self, batch: Sequence[Example]) -> torch.Tensor:
        device = self._criterion.device
        pixels = torch.from_numpy(np.stack([each.picture for each in batch])).to(device)
        with torch.autocast(device.type, torch.bfloat16) if self._in_bf16 else nullcontext():
            predictions = self._network(pixels.permute(0, 3, 1, 2) / 255)
        predictions |= {name: predictions[name].float() for name in ("boxes", "scores")}
        predictions["feats"] = [level.detach().float() for level in predictions["feats"]]
        cells, strides = make_anchors(predictions["feats"], self._criterion.stride)
        points = (cells * strides).cpu().numpy()[:, None]
        in_doubt = [
            ((points > each.doubtful[:, :2]) & (points < each.doubtful[:, 2:])).all(2).any(1)
            for each in batch
        ]
        self._in_doubt = torch.from_numpy(np.stack(in_doubt)[..., None]).to(device)
        corners = np.concatenate([each.vehicles for each in batch]) / pixels.shape[1]
        targets = {
            "batch_idx": np.repeat(range(len(batch)), [len(each.vehicles) for each in batch]),
            "cls": np.zeros(len(corners)),
            "bboxes": np.c_[(corners[:, :2] + corners[:, 2:]) / 2, corners[:, 2:] - corners[:, :2]],
        }
        tensors = {name: torch.from_numpy(values).float() for name, values in targets.items()}
        return self._criterion(predictions, tensors)[0].sum() / len(batch)

    def _class_loss(self, scores: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        losses = nn.functional.binary_cross_entropy_with_logits(scores, targets, reduction="none")
        return losses * ((targets > 0) | ~self._in_doubt)


def save_checkpoint(path: Path, network: DetectionModel, **settings: Any) -> None:
    """Save it as Ultralytics does, but with no date or path, so equal weights give equal files."""
    saved = copy.deepcopy(network).to("cpu", memory_format=torch.contiguous_format).half().eval()
    saved.args = {"task": "detect", **settings}
    saved.zero_grad()
    content = {
        "model": saved.requires_grad_(False),
        "train_args": saved.args,
        "epoch": -1,
        "version": ultralytics.__version__,
    }
    with atomic_write(path) as file:
        torch.save(content, file)


def train(
    network: torch.nn.Module,
    course: Course,
    recipe: Recipe,
    device: str,
    state_file: Path,
    until: int | None = None,
) -> None:
    """Train `network` in place. `state_file` is where it carries on from, and saves to.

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
        loss_of = Loss(network, recipe.precision == "auto" and has_fast_bf16(device))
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


def _schedule(step: int, steps: int) -> float:
    """Give the learning rate's factor, which rises linearly and then falls linearly to zero."""
    return min((step + 1) / math.ceil(_WARM_UP * steps), (steps - step) / ((1 - _WARM_UP) * steps))


def _save(path: Path, done: int, network: torch.nn.Module, optimiser: torch.optim.AdamW) -> None:
    state = {"done": done, "network": network.state_dict(), "optimiser": optimiser.state_dict()}
    with atomic_write(path) as file:
        torch.save(state, file)


def _restore(path: Path, network: torch.nn.Module, optimiser: torch.optim.AdamW) -> int:
    """Load the saved state, if there is one, and give the number of steps done."""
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
