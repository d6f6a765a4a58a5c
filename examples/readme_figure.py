"""The README's figure: held masks against moved ones, in two finished studies.

    python examples/readme_figure.py US101 HIGHWAY figure.png

docs/receivers.md has the commands that make those studies.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from pipeline import Study

# Each panel's title, and the oldest age that it shows, in seconds.
PANELS = (
    ("NGSIM US-101, 3 frames a second", 4),
    ("CDnet's highway, 30 frames a second", 1),
)
# Each line's label and colour, and the table, column and value that pick its rows.
LINES = (
    ("held still", "#555555", "segmentation/predictors", "predictor", "hold"),
    ("moved along the learned flow", "#0072b2", "segmentation/modes", "mode", "output_small"),
)


def main(folders: list[str], file: str) -> None:
    figure = Figure(figsize=(9, 2.9), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True)
    for axes, folder, (title, oldest) in zip(panels, folders, PANELS, strict=True):
        study = Study(folder)
        slot = study.params["frames_per_slot"] / study.params["videos"]["fps"]
        for label, colour, table, column, value in LINES:
            rows = [r for r in study.table(table) if r["video"] == "all" and r[column] == value]
            age, error, low, high = (
                np.array([row[key] for row in rows], float)
                for key in ("age", "error", "low", "high")
            )
            axes.fill_between(age * slot, low, high, color=colour, alpha=0.15, linewidth=0)
            axes.plot(age * slot, error, color=colour, label=label)
        axes.set(title=title, xlabel="Age (s)", xlim=(0, oldest), ylim=(0, 100))
        axes.grid(color="0.93")
        axes.set_axisbelow(True)
    panels[0].set_ylabel("Error, 100 (1 − IoU)")
    panels[0].legend(frameon=False, loc="lower right")
    figure.savefig(file, dpi=130)


if __name__ == "__main__":
    if len(sys.argv) != len(PANELS) + 2:
        sys.exit(__doc__)
    main(sys.argv[1:-1], sys.argv[-1])
