"""The same frames give the same videos, whichever way a camera names them."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from PIL import Image

from pipeline.errors import InputError
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.finding.images import missing_numbers
from pipeline.sources.finding.joining import cameras
from pipeline.sources.local import find_recordings

# Each is a format of the time t, the count n and the seconds s since the first frame.
CLOCKS = [
    "{t:%Y%m%d%H%M%S}",
    "{t:%Y-%m-%d_%H-%M-%S}",
    "{t:%Y-%m-%dT%H:%M:%S}",
    "{t:%Y_%m_%d@%H%M%S}",
    "{t:%Y%m%d_%H%M_%S}",
    "{t:%Y-%m-%d at %-I.%M.%S %p}",
    "{t:%Y年%m月%d日%H時%M分%S}",
    "{t:%Y-%-m-%-d_%-H-%-M-%-S}",
    "{t:%d.%m.%Y %H.%M.%S}",
    "{t:%m-%d-%Y_%H%M%S}",
    "{t:%y-%m-%d_%H-%M-%S}",
    "{t:%y%m%d%H%M%S}",
    "{t:%H-%M-%S}",
    "{t:%Hh%Mm%Ss}",
    "{t:%H%M%S}",
    "{t:%s}",
]
WITHIN_THE_SECOND = [
    "-{shot:02}",
    "_{shot}",
    "_f{shot_from_1:03}",
    ".{ms:03}",
    "_{ms:03}",
    "-{ms}",
    "-{hundredths:02}",
    "_{t:%f}",
    "_{n:06}",
    "{copy}",
]
COUNTS = ["{n}", "{n:06}", "frame{n:04}", "{n:05}_{t:%H%M%S}", "t={s:.3f}", "{t:%s}{ms:03}"]
COUNTS += ["{t:%Y%m%d%H%M%S}{ms:03}", "{iso}Z", "{unix}", "{n:04}_{unix}", "20240301_120000_{n:04}"]
CAMERAS = ["cam{c}_{}", "{c:02}-{}", "{c}_{}", "{}_cam{c}", "{}_{c}", "{}-{c:03}", "{side}_{}"]
STARTS = [(3, 1, 12, 50, 3), (3, 1, 9, 59, 57), (3, 1, 12, 59, 58), (3, 31, 23, 59, 56)]


def stems(scheme, start, rate, count, late_ms=0):
    for n in range(count):
        t = start + timedelta(milliseconds=1000 * n // rate + late_ms * (n % 3))
        ms, shot = t.microsecond // 1000, t.microsecond * rate // 10**6
        yield scheme.format(
            **{"t": t, "n": n, "s": n / rate, "ms": ms, "hundredths": ms // 10, "shot": shot},
            **{"shot_from_1": shot + 1, "copy": f" ({shot})" if shot else ""},
            **{"iso": t.isoformat(), "unix": t.timestamp()},
        )


def film(folder, names, camera=0, moments=None):
    """A car that crosses this camera's own background."""
    folder.mkdir(exist_ok=True)
    road = np.random.default_rng(camera).integers(60, 160, (4, 8), np.uint8)
    for moment, name in zip(moments or range(len(names)), names, strict=True):
        picture = road.repeat(8, 0).repeat(8, 1)
        picture[8:20, moment % 52 : moment % 52 + 12] = 255
        Image.fromarray(picture).save(folder / name)
    return tuple(names)


def videos_in(folder):
    found = {recording.parts for recording in find_recordings(folder).values()}
    return {parts: list(missing_numbers(folder, parts)) for parts in found}


def draw_names(rng):
    """The names of one or two cameras' frames."""
    rate = int(rng.choice([1, 2, 5, 10, 25]))
    scheme = rng.choice(COUNTS if rng.random() < 0.25 else CLOCKS)
    if scheme in CLOCKS and rate > 1:
        scheme += rng.choice(WITHIN_THE_SECOND)
    start = datetime(2024, *STARTS[rng.integers(len(STARTS))])
    start += timedelta(seconds=rng.integers(rate) / rate)
    count = int(rng.integers(3, 7)) * max(rate, 4) + int(rng.integers(4))
    own = list(stems(scheme, start, rate, count, late_ms=int(rng.integers(3))))
    camera = rng.choice(CAMERAS)
    sides = ["north", "south"][: rng.integers(1, 3)]
    return [
        [camera.format(stem, c=c, side=side) + ".bmp" for stem in own]
        for c, side in enumerate(sides, 1)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_any_naming_gives_the_same_videos_or_a_refusal(seed, tmp_path):
    rng, refused = np.random.default_rng(seed), 0
    for trial in range(10):
        folder = tmp_path / str(trial)
        expected = {film(folder, names, c): [] for c, names in enumerate(draw_names(rng))}
        try:
            assert videos_in(folder) == expected
        except InputError as refusal:
            assert "folder of its own" in str(refusal)
            refused += 1
    assert refused <= 1


def shots(counts):
    seconds = (datetime(2024, 3, 1, 12, 50, 55) + timedelta(seconds=n) for n in range(len(counts)))
    return [
        f"01-{second:%Y%m%d%H%M%S}-{shot:02}.bmp"
        for second, count in zip(seconds, counts, strict=True)
        for shot in range(count)
    ]


def test_a_varying_number_of_shots_is_no_hole_but_a_lost_shot_or_second_is(tmp_path):
    names = film(tmp_path / "a", shots([10, 9, 10, 11, 9, 10, 10, 3]))
    assert videos_in(tmp_path / "a") == {names: []}
    names = shots([10, 10, 10, 0, 10, 10, 10])
    del names[14]
    names = film(tmp_path / "b", names)
    assert videos_in(tmp_path / "b") == {names: [14, 29]}


@pytest.mark.parametrize(
    "names",
    [
        [f"{50 * n:06}.bmp" for n in range(30)],
        [f"{datetime(2024, 1, 20) + timedelta(days=n):%Y-%m-%d}.bmp" for n in range(50)],
        [
            f"{datetime(2024, 1, 31, 23, 30) + timedelta(minutes=n):%Y%m%d%H%M}.bmp"
            for n in range(70)
        ],
        [f"{datetime(2024, 1, 1, 9, 30) + timedelta(minutes=n):%H-%M}.bmp" for n in range(70)],
        [f"{second:04}_{shot}.bmp" for second in range(12) for shot in range(4)],
    ],
    ids=["a count that could be a clock", "days", "minutes", "minutes alone", "count and shot"],
)
def test_slow_cameras_and_counts_make_one_even_video(names, tmp_path):
    names = film(tmp_path, names)
    assert videos_in(tmp_path) == {names: []}


@pytest.mark.parametrize(
    "scheme", ["{:02}_{:04}", "{:02}_{:02}", "{}_{}", "cam{}.{:04}", "20240301_{}_{:06}"]
)
def test_a_camera_and_a_count_to_59_are_no_clock(scheme, tmp_path, caplog):
    names = [[scheme.format(camera, n) + ".bmp" for n in range(60)] for camera in (1, 2)]
    expected = {film(tmp_path, own, camera): [] for camera, own in enumerate(names)}
    assert videos_in(tmp_path) == expected
    assert "are taken for 2 videos" in caplog.text and names[1][0] in caplog.text


def test_two_views_that_are_nearly_alike_are_refused(tmp_path):
    for view in (0, 1):
        names = [f"{n:04}_{view}.bmp" for n in range(6)]
        film(tmp_path, names, moments=[8 * n + 1 - view for n in range(6)])
    with pytest.raises(InputError, match=r"whether 0000_0\.bmp and 0000_1\.bmp are of one camera"):
        find_recordings(tmp_path)


@pytest.mark.parametrize("scheme", ["{side}_{n}", "1709297{n:03}_{c}"])
def test_two_equal_series_are_told_apart_by_name(scheme, tmp_path, cache):
    folder, warnings = tmp_path / "in", []
    first, second = (
        film(folder, [scheme.format(side=side, n=n, c=c) + ".bmp" for n in range(9)])
        for c, side in enumerate(["a", "b"])
    )
    (video,) = Checker(cache, warn=warnings.append).check_distinct(find_recordings(folder))
    assert video.parts == first
    assert warnings[0].index(second[0]) < warnings[0].index("copy") < warnings[0].index(first[0])


def test_a_recorders_files_with_a_time_of_day_are_one_camera():
    names = tuple(f"12-{minute}-{second:02}.mp4" for minute in (50, 51) for second in (0, 20, 40))
    assert cameras(names) == {"": names}
