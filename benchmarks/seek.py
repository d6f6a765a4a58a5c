"""The time to read the first and the last shard of an hour-long video.

    python -m benchmarks.seek [--minutes 60] [--keep FOLDER] [--json]

Each read opens the file anew, as a worker does. The baseline is OpenCV decoding from the start,
whose pixels ours have to equal. Everything decodes on one thread.
"""

import argparse
import os
import tempfile
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.measure import report, timed
from pipeline.opencv import import_cv2, open_capture
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.video import FrameReader, Video, probe

FPS, SHARD, SPARSE_STEP = 10, 250, 997
# Not a multiple of the shard, so that shards start at every distance from a keyframe.
LOOP = 727
FILES = {
    "xvid.avi": ("mpeg4", (640, 480), {"g": "12", "b": "2M"}),
    "h264.mp4": ("libx264", (320, 180), {"g": "250", "preset": "veryfast"}),
}


def render(path: Path, frames: int) -> None:
    """One scene, encoded once and stored over and over."""
    codec, size, options = FILES[path.name]
    scene = Scene(0, LOOP, *size)
    with av.open(str(path), "w") as file:
        stream: Any = file.add_stream(codec, FPS, options)
        stream.width, stream.height = size
        if codec == "mpeg4":
            stream.codec_tag = "XVID"
        pictures = (av.VideoFrame.from_ndarray(scene.frame(at), "rgb24") for at in range(LOOP))
        packets = [packet for picture in pictures for packet in stream.encode(picture)]
        packets += stream.encode()
        for start in range(0, frames, LOOP):
            for packet in packets:
                copy = av.Packet(bytes(packet))
                copy.pts, copy.dts, copy.duration = packet.pts + start, packet.dts + start, 1
                copy.stream, copy.time_base = stream, Fraction(1, FPS)
                copy.is_keyframe = packet.is_keyframe
                file.mux(copy)


def read(video: Video, numbers: range) -> tuple[float, list[np.ndarray]]:
    """The best time, and every tenth frame."""

    def work() -> list[np.ndarray]:
        with FrameReader(video) as reader:
            return [frame for at, frame in enumerate(reader.read_frames(numbers)) if at % 10 == 0]

    return timed(work, repeats=3)


def decode_straight(video: Video, numbers: set[int]) -> dict[int, np.ndarray]:
    cv2, capture, frames = import_cv2(), open_capture(video.path), {}
    for number in range(max(numbers) + 1):
        capture.grab()
        if number in numbers:
            frames[number] = cv2.cvtColor(capture.retrieve()[1], cv2.COLOR_BGR2RGB)
    return frames


def measure(video: Video) -> dict[str, Any]:
    shards = [range(at, at + SHARD) for at in range(0, video.frames - SHARD + 1, SHARD)]
    sparse = range(0, video.frames, SPARSE_STEP)
    first, _ = read(video, shards[0])
    last, frames = read(video, shards[-1])
    sparse_seconds, sparse_frames = read(video, sparse)
    checked = [*shards[-1][::10], *sparse[::10]]
    straight, truth = timed(lambda: decode_straight(video, {*checked, shards[-1][-1]}))
    pairs = zip(checked, frames + sparse_frames, strict=True)
    return {
        "frames": video.frames,
        "first_shard_seconds": first,
        "last_shard_seconds": last,
        "last_over_first": last / first,
        "worst_of_last_8_over_first": max(last, *(read(video, s)[0] for s in shards[-8:-1]))
        / first,
        "straight_to_last_seconds": straight,
        "last_shard_speed_up": straight / last,
        "sparse_speed_up": straight / sparse_seconds,
        "pixels_equal": all(np.array_equal(frame, truth[number]) for number, frame in pairs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the videos for another run")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    os.environ["OPENCV_FFMPEG_THREADS"] = "1"
    frames = round(arguments.minutes * 60 * FPS)
    results: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(arguments.keep or temporary) / str(frames)
        folder.mkdir(parents=True, exist_ok=True)
        for name in FILES:
            if not (path := folder / name).exists():
                render(path, frames)
            figures = measure(probe(path, name, folder))
            results |= {f"{path.stem}_{figure}": value for figure, value in figures.items()}
    report(results, arguments.json)


if __name__ == "__main__":
    main()
