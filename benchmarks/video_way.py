"""What adding a video way costs with profile=vehicles, against adding a JPEG quality.

    python -m benchmarks.video_way [--frames 150] [--share 0.2] [--json] [OVERRIDE ...]

The default way is extracted first, so each of the two pays only for its own extraction and
curves. The video's time covers every gap. Sampling leaves SAM few frames and the encoder all, and
the clip begins a keyframe interval into its video, both of which count against the video.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path

from benchmarks.measure import report, timed
from pipeline.features.extract import extract
from pipeline.features.plan import Extraction, ShardTask
from pipeline.features.worker import Worker
from pipeline.project.compose import compose_params
from pipeline.settings.params import write_params
from pipeline.settings.schema import ROLES
from pipeline.stages import curve, fetch, labels
from pipeline.study.extraction import extraction_of
from pipeline.study.models import fetched_model
from pipeline.study.outputs import FEATURES
from pipeline.study.slots import timed as with_slots
from pipeline.study.validation import validate
from pipeline.study.videos import fetched_videos

ROOT = Path(__file__).parents[1]
START = 300


class InProcess:
    """It leaves out the start of Python, which would add the same to both times."""

    def run(
        self,
        tasks: Sequence[ShardTask],
        extraction: Extraction,
        cache: Path,
        advance: Callable[[int], object],
    ) -> None:
        worker = Worker(extraction, "cpu", threads=2)
        for task in tasks:
            worker.run(task)


def add_way(overrides: list[str], way: str) -> None:
    params = compose_params(ROOT / "conf", [*overrides, f"task.segmentation.send=[{way}]"])
    write_params(params)
    settings = validate(params)
    if way == "feature":
        for part in ("videos", *ROLES):
            fetch.run(settings, part)
        labels.run(settings)
    videos = fetched_videos()
    settings = with_slots(settings, videos)
    extraction = extraction_of(settings, *(fetched_model(settings, role) for role in ROLES))
    extract(videos, extraction, settings.cache_folder, InProcess(), FEATURES)
    curve.run(settings, "segmentation")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=150)
    parser.add_argument("--share", type=float, default=0.2)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("overrides", nargs="*", help="such as other footage")
    args = parser.parse_args()
    footage = args.overrides or ["videos.count=1", f"videos.frames={START + args.frames}"]
    overrides = [
        *("profile=vehicles", "tasks=[segmentation]", "paper_figures=false", "cache=cache"),
        *("max_age=2", "frames_per_slot=1", "resamples=100", f"sampling.share={args.share}"),
        *(f"videos.start={START}", f"videos.limit={args.frames}", *footage),
    ]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        add_way(overrides, "feature")
        jpeg, video = (timed(partial(add_way, overrides, way))[0] for way in ("jpeg_20", "h264_36"))
    results = {"jpeg_20 seconds": jpeg, "h264_36 seconds": video, "video over JPEG": video / jpeg}
    report(results, args.json)


if __name__ == "__main__":
    main()
