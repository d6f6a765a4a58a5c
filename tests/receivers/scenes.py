"""Clips whose motion is known."""

import numpy as np

from pipeline.features.packing import pack_union
from pipeline.features.store import VideoMasks
from pipeline.study.masks import InMemory
from pipeline.tasks import Clip

HEIGHT, WIDTH = 50, 240
SIDE, SPACING, SPEED = 12, 60, 3


def conveyor(frames):
    """Squares that loop: one lane to the right, and one to the left."""
    scene = []
    for t in range(frames):
        left = np.arange(-SPACING, WIDTH, SPACING) + SPEED * t % SPACING
        lanes = [(x, 6) for x in left] + [(WIDTH - SIDE - x, 32) for x in left]
        scene.append(visible(np.array([(x, y, x + SIDE, y + SIDE) for x, y in lanes])))
    return scene


def wandering(frames, seed):
    """Squares that step at random."""
    steps = np.random.default_rng(seed).integers(-2, 3, (frames, 4, 2))
    low = np.abs(steps.cumsum(axis=0) % 72 - 36) + [(60 * at, 0) for at in range(4)]
    return [visible(np.hstack([corners, corners + SIDE])) for corners in low]


def visible(boxes, height=HEIGHT, width=WIDTH):
    cut = np.clip(boxes, 0, [width, height] * 2)
    cut = cut[(cut[:, 2:] > cut[:, :2]).all(axis=1)]
    return np.c_[cut, np.ones(len(cut))].astype(np.float32)


def drawn(boxes, height=HEIGHT, width=WIDTH):
    mask = np.zeros((height, width), bool)
    for left, top, right, bottom in np.rint(boxes[:, :4]).astype(int):
        mask[top:bottom, left:right] = True
    return mask


def packed(masks):
    """None is a frame that was not measured."""
    size = next(mask.shape for mask in masks if mask is not None)
    return InMemory([b"" if mask is None else pack_union(mask[None]) for mask in masks], *size)


def mask_clip(masks, **fields):
    stored, frames = packed(masks), len(masks)
    size = stored.mask(0).shape
    video = VideoMasks("road", frames, *size, 10.0, 0, 1, stored, stored, np.ones(frames, int))
    return Clip("road", frames, *size, **{"held_out": round(0.8 * frames), **fields}, masks=video)


def box_clip(boxes, height=HEIGHT, width=WIDTH, **fields):
    return Clip("road", len(boxes), height, width, round(0.8 * len(boxes)), boxes=boxes, **fields)
