"""`videos.join`: a recorder's consecutive files."""

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.finding.joining import cameras
from pipeline.sources.local import find_recordings
from pipeline.sources.video import FrameReader
from tests.sources.filming import film, road, straight_decode


def record(folder, starts, on_one_clock=False, still=False):
    """Three seconds in each file."""
    for name, start in starts.items():
        moments = range(start, start + 45)
        film(folder / name, road([0] * 45 if still else moments), times=on_one_clock and moments)


def joined(folder, cache, **options):
    warnings = []
    checker = Checker(cache, warn=warnings.append, **options)
    (video,) = checker.check_distinct(find_recordings(folder, join=True))
    return video, "\n".join(warnings)


def test_the_files_play_one_after_another(tmp_path, cache):
    starts = {"cam_9.mp4": 0, "cam_10.mp4": 45, "cam_11.mp4": 90}
    record(tmp_path / "north", starts)
    video, warnings = joined(tmp_path / "north", cache)
    assert (video.name, video.frames, video.fps, video.breaks, warnings) == (
        "north",
        135,
        15,
        (),
        "",
    )
    truth = [frame for name in starts for frame in straight_decode(tmp_path / "north" / name)]
    numbers = [134, 44, 45, 0, 89, 90, 80, *range(135)]
    for number, frame in zip(numbers, FrameReader(video).read_frames(numbers), strict=True):
        assert np.array_equal(frame, truth[number])
    with pytest.raises(InputError, match="only 135 frames"):
        next(FrameReader(video).read(135, 136))
    record(tmp_path / "north", {"cam_11.mp4": 91})
    assert video.sha256 != video.current_sha256() == joined(tmp_path / "north", cache)[0].sha256


@pytest.mark.parametrize(
    ("starts", "options", "cause"),
    [
        ({"1.mp4": 0, "2.mp4": 45, "4.mp4": 135}, {"still": True}, "a file is missing"),
        (
            {"20240101_115957.mp4": 0, "20240101_120000.mp4": 45, "20240101_120013.mp4": 240},
            {"still": True},
            "by their names, 10.0 s is missing",
        ),
        (
            {"a.ts": 15, "b.ts": 60, "c.ts": 120},
            {"still": True, "on_one_clock": True},
            "1.0 s is missing",
        ),
        ({"a.mp4": 0, "b.mp4": 45, "c.mp4": 110}, {}, "the picture leaps"),
    ],
)
def test_a_hole_between_files(tmp_path, cache, starts, options, cause):
    record(tmp_path / "cam", starts, **options)
    video, warnings = joined(tmp_path / "cam", cache)
    assert video.breaks == (90,)
    assert "{} between {} and {}".format(cause, *list(starts)[1:]) in warnings


def test_a_file_that_is_cut_short_leaves_a_hole(tmp_path, cache):
    record(tmp_path / "cam", {"1.mkv": 0, "2.mkv": 45}, still=True)
    first = tmp_path / "cam/1.mkv"
    first.write_bytes(first.read_bytes()[:-400])
    with pytest.raises(InputError, match=r"1\.mkv is cut short"):
        joined(first.parent, cache)
    video, _ = joined(first.parent, cache, allow_truncated=True)
    assert video.frames < 90 and video.breaks[-1] == video.frames - 45


def test_files_of_two_sizes_are_refused(tmp_path, cache):
    film(tmp_path / "cam/1.mp4", road(5)), film(tmp_path / "cam/2.mp4", road(5, (64, 48)))
    with pytest.raises(InputError, match=r"2\.mp4 is 64x48, but 1\.mp4 is 128x96"):
        joined(tmp_path / "cam", cache)


@pytest.mark.parametrize(
    "expected",
    [
        {"": ("GX010007.MP4", "GX020007.MP4", "GX010008.MP4", "GX020008.MP4")},
        {"": ("GOPR0007.MP4", "GP010007.MP4", "GP020007.MP4")},
        {"": ("cam.mp4", "cam_2.mp4", "cam_10.mp4")},
        {"F": ("001_F.mp4", "002_F.mp4"), "R": ("001_R.mp4", "002_R.mp4")},
        {f"ch{c}": tuple(f"ch{c}_{n}.mp4" for n in (8, 9, 10)) for c in (1, 2)},
    ],
)
def test_the_order_of_files_and_whose_they_are(expected):
    assert cameras(sorted(name for names in expected.values() for name in names)) == expected
