"""Small checkpoints of the real architectures, and the overrides that run the adapters on them."""

import copy
import functools
import json

import numpy as np
import torch
from segment_anything import SamPredictor

from benchmarks.models import configured, yolov8_network
from benchmarks.seeded_sam import fit_to_thresholds, seeded_sam
from pipeline.models.sam.checkpoint import EncoderShape
from pipeline.models.yolo.detector import attention_view, edge_view
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from pipeline.opencv import import_cv2
from pipeline.sources.generated.scenes import Scene

SAM_SHAPE = EncoderShape(width=32, depth=2, heads=2, global_blocks=(1,), grid=16)
SAM_OPTIONS = {"custom_encoder": True, "points_per_side": 4, "points_per_batch": 16}
YOLO_OPTIONS = {"view_size": [320, 192], "input_size": 160, "blur": 3}
YOLO_NAMES = {0: "person", 1: "bus", 2: "car", 3: "truck"}


def write_small_sam(path):
    """Write the checkpoint and return its Hydra overrides, which leave `weights` alone."""
    torch.save(small_sam().state_dict(), path)
    return _overrides("segmenter", SAM_OPTIONS)


def write_small_yolo(path, steps=250):
    """As `write_small_sam`. The network is trained on generated scenes, once a process."""
    torch.save({"model": copy.deepcopy(small_yolo(steps)).half(), "train_args": {}}, path)
    return _overrides("detector", YOLO_OPTIONS)


@functools.cache
def small_sam():
    sam = seeded_sam(SAM_SHAPE)
    predictor = SamPredictor(sam)
    predictor.set_image(Scene(0, 1, 320, 240).frame(0))
    fit_to_thresholds(sam, predictor.features[0], configured("segmenter/sam").options)
    return sam


@functools.cache
def small_yolo(steps):
    network = yolov8_network("n", YOLO_NAMES, width=0.125).to(memory_format=torch.channels_last)
    network.args = import_ultralytics().utils.DEFAULT_CFG
    for layer in network.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 0.2
    loss = network.init_criterion()
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    scenes = [Scene(seed, 100, 320, 240) for seed in range(100, 124)]
    random = np.random.default_rng(0)
    for _ in range(steps):
        batch = _batch([(scenes[i], random.integers(100)) for i in random.choice(len(scenes), 2)])
        optimiser.zero_grad()
        loss(network(batch["img"]), batch)[0].sum().backward()
        optimiser.step()
        schedule.step()
    return network.eval().to(memory_format=torch.contiguous_format)


def _batch(moments):
    cv2, size = import_cv2(), YOLO_OPTIONS["view_size"]
    images, owners, boxes = [], [], []
    for scene, index in moments:
        frame, corners = scene.frame(index), scene.boxes(index) / ((scene.width, scene.height) * 2)
        for view in (
            attention_view(frame, scene.mask(index).astype(np.uint8), 4, size),
            edge_view(frame, 0.2, YOLO_OPTIONS["blur"], size),
        ):
            owners += [len(images)] * len(corners)
            starts, ends = corners[:, :2], corners[:, 2:]
            boxes.append(np.hstack([(starts + ends) / 2, ends - starts]))
            images.append(cv2.resize(view, None, fx=0.5, fy=0.5))
    return {
        "img": torch.from_numpy(np.stack(images)).permute(0, 3, 1, 2) / 255,
        "batch_idx": torch.tensor(owners).float(),
        "cls": torch.full((len(owners), 1), 2.0),
        "bboxes": torch.from_numpy(np.concatenate(boxes)).float(),
    }


def _overrides(role, options):
    return [
        f"{role}.{name}={json.dumps(value).replace(' ', '')}" for name, value in options.items()
    ]
