"""The Ultralytics network that is trained: where it starts, its loss, and its checkpoint."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from pipeline.adapt.examples import Example
from pipeline.disk import atomic_write
from pipeline.errors import InputError
from pipeline.models.boxes import VEHICLE, VEHICLE_KINDS
from pipeline.models.yolo.checkpoint import read_yolo
from pipeline.models.yolo.ultralytics_import import import_ultralytics

ultralytics = import_ultralytics()

from ultralytics.cfg import get_cfg  # noqa: E402
from ultralytics.nn.modules import Detect  # noqa: E402
from ultralytics.nn.tasks import DetectionModel  # noqa: E402
from ultralytics.utils.loss import v8DetectionLoss  # noqa: E402
from ultralytics.utils.tal import make_anchors  # noqa: E402


def starting_network(model: str, weights: Path | None, seed: int) -> DetectionModel:
    """With the one class `vehicle`: the user's checkpoint, or else `model` with random weights."""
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
    """As Ultralytics saves `best.pt`, with no date or path, so equal weights give equal files."""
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
