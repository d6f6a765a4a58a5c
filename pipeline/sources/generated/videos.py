"""Generated scenes as video files, rendered once."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.sources.generated.scenes import Scene

# Change it with what the scenes look like, so that an upgrade never reuses one of another look.
_LOOK = "b1c43234"


def scene_seed(seed: int, index: int) -> int:
    """The seed of the `Scene` behind video number `index`, counted from 0."""
    return int(np.random.SeedSequence([seed, index]).generate_state(1)[0])


def scene_paths(
    count: int, frames: int, width: int, height: int, seed: int, cache: Path
) -> dict[str, Path]:
    """`scene-1`, `scene-2` and so on. A larger count adds to a smaller one's videos."""
    if count < 1 or seed < 0:
        raise InputError(
            f"videos.count must be 1 or more and videos.seed 0 or more, not {count} and {seed}."
        )
    folder = cache / "generated" / f"{_LOOK}-seed{seed}-{width}x{height}-{frames}"
    return {f"scene-{n}": folder / f"scene-{n}.mp4" for n in range(1, count + 1)}


def generate_videos(
    count: int, frames: int, width: int, height: int, seed: int, cache: Path
) -> dict[str, Path]:
    """The `scene_paths`, with those that are missing rendered."""
    videos = scene_paths(count, frames, width, height, seed, cache)
    missing = {index: path for index, path in enumerate(videos.values()) if not path.is_file()}

    def render(index: int) -> None:
        Scene(scene_seed(seed, index), frames, width, height).write(missing[index])

    # Most of the time is in the encoder, which releases the GIL.
    with ThreadPoolExecutor() as pool:
        list(progress("Rendering scenes", len(missing), "scene", pool.map(render, missing)))
    return videos
