"""The README's figure: the segmentation curves of three finished studies, side by side.

    python examples/readme_figure.py UNION VEHICLES HIGHWAY figure.png

docs/paper.md has the commands that make those studies.
"""

import sys

from matplotlib.figure import Figure

from pipeline import Study

TITLES = (
    "US-101, 3 frames a second\nall that SAM ViT-L finds",
    "US-101, 3 frames a second\nthe vehicles",
    "CDnet's highway, 30 frames a second\nthe vehicles",
)


def main(folders: list[str], file: str) -> None:
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    panels = figure.subplots(1, len(TITLES), sharey=True)
    for axes, folder, title in zip(panels, folders, TITLES, strict=True):
        study = Study(folder)
        videos, params = study.curves()["segmentation"], study.params
        overall = videos.pop("all")
        seconds = overall.ages * params["frames_per_slot"] / params["videos"]["fps"]
        axes.fill_between(seconds, overall.low, overall.high, color="0.85", label="95% band")
        axes.plot(seconds, overall.error, color="black", label="all cameras", zorder=3)
        if len(videos) > 1:
            for name, curve in videos.items():
                axes.plot(seconds, curve.error, linewidth=1, label=name)
        axes.set(title=title, xlabel="Age (s)", xlim=(0, seconds[-1]), ylim=(0, 100))
        axes.grid(color="0.93")
        axes.set_axisbelow(True)
    panels[0].set_ylabel("Error, 100 (1 − IoU)")
    panels[0].legend(frameon=False, ncols=2, fontsize="small")
    figure.savefig(file, dpi=130)


if __name__ == "__main__":
    if len(sys.argv) != len(TITLES) + 2:
        sys.exit(__doc__)
    main(sys.argv[1:-1], sys.argv[-1])
