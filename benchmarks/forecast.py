"""The box IoU loss of forecasting beside that of holding, on real tracks."""

import argparse
import os
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from pipeline.labels import read_labels
from pipeline.tasks.detection import box_losses

MAX_AGE, SHOWN_AGES, TRAINING_SHARE = 100, (1, 10, 30), 0.8


def comparison(file: Path) -> str:
    boxes = read_labels(file).sequence()
    held_out = round(TRAINING_SHARE * len(boxes))
    hold, forecast = (
        box_losses(boxes, MAX_AGE, receiver=receiver, held_out=held_out)
        for receiver in ("hold", "forecast")
    )
    shown = [
        f"age {age}: {np.nanmean(hold[age - 1]):.1f} → {np.nanmean(forecast[age - 1]):.1f}"
        for age in SHOWN_AGES
    ]
    excess = forecast - hold
    worst, unseen = (np.nanmean(part, axis=1).max() for part in (excess, excess[:, held_out:]))
    return f"{', '.join(shown)}; worst excess {worst:.1f}, held out {unseen:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="MOT or COCO; or AOI_REFERENCE_DATA's")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    files = arguments.files
    if not files and (folder := os.environ.get("AOI_REFERENCE_DATA")):
        files = [
            f for part in ("robots", "tracks") for f in sorted(Path(folder, part).glob("*.txt"))
        ]
    if not files:
        print("skipped: give files of boxes, or set AOI_REFERENCE_DATA")
        return
    report({file.stem: comparison(file) for file in files}, arguments.json)


if __name__ == "__main__":
    main()
