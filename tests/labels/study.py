"""A small road with known boxes, and a pipeline folder whose stages run in this process."""

import numpy as np

from pipeline.cli import main
from pipeline.opencv import import_cv2
from tests.project.harness import NO_SYNTHETIC

cv2 = import_cv2()
SIZE, FRAMES = (160, 120), 240
CLOCK = "[0,0,160,24]"
SMALL = [
    *NO_SYNTHETIC,
    "~measured.fig4b",
    "measured.fig4c.values=[20]",
    "scheduler.horizon=10",
    "scheduler.policies=[mgf,maf]",
    "videos=local",
    "frames_per_slot=1",
    "max_age=8",
    "resamples=100",
    "task.traffic.receiver=last-value",
    "executor.workers=1",
]


def cars():
    """Each frame's boxes. A car appears and vanishes whole."""
    boxes = {}
    for frame in range(FRAMES):
        lanes = [(2 * frame % 190, 36), (3 * frame % 310, 64), ((frame + 50) % 170, 92)]
        rows = [(x, y, x + 24, y + 14) for x, y in lanes if x <= 136]
        boxes[frame] = np.array(rows, float).reshape(-1, 4)
    return boxes


def write_road(path, clock=False):
    """Lossless, so that the clock changes no pixel outside itself."""
    path.parent.mkdir(parents=True, exist_ok=True)
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"FFV1"), 10, SIZE)
    for frame, boxes in cars().items():
        picture = np.full((*SIZE[::-1], 3), 96, np.uint8)
        for left, top, right, bottom in boxes.astype(int):
            picture[top:bottom, left:right] = (30, 30, 220)
        if clock:
            cv2.putText(picture, f"{frame * 37 // 5:04d}", (4, 18), 0, 0.6, (255, 255, 255), 2)
        writer.write(picture)
    writer.release()
    return path


def run_stages(overrides, *stages):
    """Extraction and what precedes it, and then these stages."""
    assert main(["run", "--params-only", *SMALL, *overrides]) == 0
    for stage in (
        "fetch videos",
        "fetch segmenter",
        "fetch detector",
        "labels",
        "adapt",
        "extract",
        *stages,
    ):
        assert main(["stage", *stage.split()]) == 0
