"""The whole extract stage with SAM's architecture, on a sample of the frames and on all of them.

    python -m benchmarks.sampling_speed [--frames 1000] [--share 0.05] [--points 8] [--json]

The encoder is small and its weights are seeded. Each run is a new process with an empty cache, so
starting Python and loading the model count in both. The real ViT-L spends far longer on a frame.
Short runs on each side of the long one are averaged, as a shared host's speed drifts.
"""

import argparse
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from statistics import mean

from benchmarks.measure import report, timed
from pipeline.features.store import read_masks
from pipeline.project.compose import compose_params
from pipeline.settings.params import write_params
from pipeline.stages import fetch
from pipeline.study.outputs import FEATURES
from pipeline.study.validation import validate

ROOT = Path(__file__).parents[1]
RUNS_EACH_SIDE = 2


def write_sam(path: Path) -> None:
    import torch
    from segment_anything import SamPredictor

    from benchmarks.models import configured
    from benchmarks.seeded_sam import fit_to_thresholds, seeded_sam
    from pipeline.models.sam.checkpoint import EncoderShape
    from pipeline.sources.generated.scenes import Scene

    sam = seeded_sam(EncoderShape(width=192, depth=4, heads=3, global_blocks=(1, 3), grid=32))
    predictor = SamPredictor(sam)
    predictor.set_image(Scene(0, 1, 320, 180).frame(0))
    fit_to_thresholds(sam, predictor.features[0], configured("segmenter/sam").options)
    torch.save(sam.state_dict(), path)


def time_stage(folder: Path, overrides: list[str]) -> tuple[float, int]:
    """Its seconds, and the frames that it segmented."""
    folder.mkdir()
    with chdir(folder):
        params = compose_params(ROOT / "conf", overrides)
        write_params(params)
        for part in ("videos", "segmenter", "detector"):
            fetch.run(validate(params), part)
        command = [sys.executable, "-m", "pipeline", "stage", "extract"]
        seconds, _ = timed(lambda: subprocess.run(command, check=True))
        return seconds, sum(int(video.measured.sum()) for video in read_masks(FEATURES / "masks"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--share", type=float, default=0.05)
    parser.add_argument("--points", type=int, default=8, help="prompts along each side")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_sam(folder / "sam.pth")
        study = [
            "tasks=[segmentation]",
            "videos.count=1",
            f"videos.frames={arguments.frames}",
            "segmenter=sam",
            f"segmenter.weights={folder / 'sam.pth'}",
            "segmenter.custom_encoder=true",
            f"segmenter.points_per_side={arguments.points}",
        ]
        side = [[*study, f"sampling.share={arguments.share}"]] * RUNS_EACH_SIDE
        runs = [time_stage(folder / str(n), run) for n, run in enumerate([*side, study, *side])]
    full, every = runs.pop(RUNS_EACH_SIDE)
    seconds, calls = zip(*runs, strict=True)
    results = {
        "full_calls": every,
        "sampled_calls": max(calls),
        "full_seconds": full,
        "sampled_seconds": mean(seconds),
        "speed_up": full / mean(seconds),
        "least_speed_up": full / max(seconds),
    }
    report(results, arguments.json)


if __name__ == "__main__":
    main()
