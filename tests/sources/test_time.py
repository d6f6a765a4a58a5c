"""Holes, varying rates and repeated pictures."""

import json

import numpy as np
import pytest

from pipeline.disk import sha256
from pipeline.sources.decoding import timing
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.recording import Recording
from pipeline.sources.video import FrameReader, probe
from tests.sources.filming import film, road


def check(path, cache, **options):
    warnings = []
    video = Checker(cache, warn=warnings.append, **options).check(Recording(path), "a")
    return video, warnings


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "avi"])
def test_a_hole_is_a_break_and_its_time_is_given(tmp_path, cache, suffix):
    times = [*range(60), *range(105, 150)]
    codec = {"codec": "xvid", "bf": "0"} if suffix == "avi" else {}
    video, (warning,) = check(
        film(tmp_path / f"a.{suffix}", road(times), times=times, **codec), cache
    )
    assert video.breaks == (60,) and video.fps == pytest.approx(15, rel=0.02)
    assert "a hole in time: 3.0 s is missing at 4.0 s (before frame 60)" in warning
    for stretch in {"start": 60}, {"limit": 60}:
        assert check(video.path, cache, **stretch) == (video, [])


def test_a_record_of_the_first_release_hides_nothing_and_still_serves_it(tmp_path, cache):
    times = [*range(60), *range(62, 120)]
    path = film(tmp_path / "a.mp4", road(times), times=times)
    scan = {"frames": 118, "width": 128, "height": 96, "fps": 15.0, "promised": 118}
    scan |= {"is_cut_short": False, "is_uneven": False}
    (cache / "probes").mkdir(parents=True)
    record = cache / "probes" / f"{sha256(path)}.json"
    record.write_text(json.dumps({"format": 1, "scan": scan}))
    for _ in "scanned", "remembered":
        video, (warning,) = check(path, cache)
        assert video.breaks == (60,) and "hole" in warning
    content = json.loads(record.read_text())
    assert content["format"] == 1 and content["scan"].keys() == scan.keys()


def test_a_camera_that_slows_down_at_night(tmp_path, cache):
    times = [*range(93), *range(95, 365, 3)]
    video, (warning,) = check(film(tmp_path / "a.mp4", road(times), times=times), cache)
    assert not video.breaks
    assert "varying frame rate, from 5 a second at 6.1 s (frame 92) to 15 a second" in warning
    assert check(video.path, cache, start=93)[1] == []


@pytest.mark.parametrize("seed", range(5))
def test_holes_are_found_among_jitter_and_nothing_else_is(seed):
    random = np.random.default_rng(seed)
    lost = {500: 1, 1200: 3, 1230: 40, 2500: 90_000}
    ticks = np.cumsum([1 + lost.get(frame, 0) for frame in range(3000)])
    holes = timing.find_holes(times := (ticks + random.uniform(-0.15, 0.15, 3000)) / 25)
    assert holes == pytest.approx({frame: n / 25 for frame, n in lost.items()}, abs=0.02)
    assert timing.varying_rate(times) is None
    assert timing.mean_rate(times) == pytest.approx(25, rel=0.001)


@pytest.mark.parametrize(
    "times",
    [
        np.round(np.arange(900) / 29.97, 3),
        np.arange(900) // 3 * 0.12 + np.arange(900) % 3 * 0.001,
        (np.arange(900) + 0.9 * (np.arange(900) % 100 == 50)) / 25,
    ],
    ids=["milliseconds", "bursts", "late frames"],
)
def test_timestamps_that_lose_no_time_are_even(times):
    assert timing.find_holes(times) == {} and timing.varying_rate(times) is None


@pytest.mark.parametrize("frames", range(5, 18))
def test_a_hole_in_a_few_frames(frames):
    times = (np.arange(frames) + 50 * (np.arange(frames) >= 3)) / 25
    assert timing.find_holes(times) == pytest.approx({3: 2.0})


def test_frequent_drops_are_a_varying_rate_and_leave_the_pairs():
    times = np.array([*(n for n in range(900) if n % 30 != 20), *range(1000, 1100)]) / 30
    assert list(timing.find_holes(times)) == [870]
    assert "30 short gaps, the first at 0.70 s (frame 20)" in timing.varying_rate(times)


def test_a_camera_that_records_only_motion():
    times = np.array([burst * 500 + n for burst in range(40) for n in range(20)]) / 10
    assert list(timing.find_holes(times)) == list(range(20, 800, 20))


@pytest.mark.parametrize(("times", "words"), [(2, "twice"), (3, "three times"), (10, "10 times")])
def test_repeated_pictures_and_what_to_set(tmp_path, cache, times, words):
    path = film(tmp_path / "a.mp4", road([n // times * 2 for n in range(180)]))
    (warning,) = check(path, cache)[1]
    assert f"each comes {words}" in warning and f"videos.step={times} " in warning
    assert check(path, cache, step=times)[1] == []


def test_a_rate_that_was_raised_by_a_fifth(tmp_path, cache):
    (warning,) = check(film(tmp_path / "a.mp4", road([n * 5 // 6 for n in range(180)])), cache)[1]
    assert "repeats pictures" in warning and "17% of the frames" in warning


def test_repeats_in_a_part_are_placed(tmp_path, cache):
    moments = [*range(150), *(n // 3 * 3 for n in range(150, 240)), *range(240, 300)]
    (warning,) = check(film(tmp_path / "a.mp4", road(moments)), cache)[1]
    assert "from 10.0 s (frame 150) to 16.0 s (frame 240): each comes three times" in warning


def test_a_hole_that_was_filled_with_one_picture(tmp_path, cache):
    path = film(tmp_path / "a.mp4", road([*range(60), *[59] * 30, *range(90, 150)]))
    (warning,) = check(path, cache)[1]
    assert "freezes for up to 31 frames, at 3.9 s (frame 59)" in warning


@pytest.mark.parametrize(
    "moments",
    [range(150), [0] * 150, [*range(50), *[50] * 50, *range(50, 100)]],
    ids=["flowing", "empty", "red light"],
)
def test_traffic_that_flows_or_stands_is_no_fault(tmp_path, cache, moments):
    noise = np.random.default_rng(0).integers(0, 6, (150, 96, 128, 1), np.uint8)
    pictures = [picture // 2 + grain for picture, grain in zip(road(moments), noise, strict=True)]
    assert check(film(tmp_path / "a.mp4", pictures), cache)[1] == []


def test_real_footage_is_even_until_its_pictures_are_repeated(reference, tmp_path, cache):
    for path in sorted(reference.glob("clips/*")):
        assert check(path, cache)[1] == []
        pictures = list(FrameReader(probe(path, "a", cache)).read(0, 120, 3))
        repeated = film(tmp_path / "a.mp4", [p for p in pictures for _ in range(3)], crf="23")
        assert "each comes three times" in check(repeated, cache)[1][0]
