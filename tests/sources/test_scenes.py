from itertools import pairwise

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.sources.generated.car_following import draw_speeds, drive_lane
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.generated.videos import generate_videos, scene_seed
from pipeline.sources.video import FrameReader, probe
from tests.sources.accuracy import iou_curve


@pytest.mark.parametrize("size", [(320, 180), (32, 32), (100, 240)])
def test_the_truth_is_what_is_drawn(size):
    scene = Scene(3, 900, *size)
    for first, second in (0, 450), (450, 899):
        changed = (scene.frame(first) != scene.frame(second)).any(axis=2)
        assert changed[scene.mask(first) ^ scene.mask(second)].all()
        assert not changed[~(scene.mask(first) | scene.mask(second))].any()
        areas = np.prod(scene.boxes(first)[:, 2:] - scene.boxes(first)[:, :2], axis=1)
        assert areas.sum() == scene.mask(first).sum() > 0


def test_a_longer_scene_starts_the_same_and_another_seed_does_not():
    frame = Scene(1, 200, 160, 90).frame(199)
    np.testing.assert_array_equal(Scene(1, 2000, 160, 90).frame(199), frame)
    assert (Scene(2, 200, 160, 90).frame(199) != frame).mean() > 0.5


def test_a_stop_travels_back_through_the_lane_and_no_one_collides():
    random = np.random.default_rng(0)
    trips = list(drive_lane(random, draw_speeds(random, 3000), 0.05, 3000))
    ahead, behind = next(pair for pair in pairwise(trips) if pair[0].first_frame > 0)
    fronts = [dict(enumerate(trip.front, trip.first_frame)) for trip in (ahead, behind)]
    shared = sorted(fronts[0].keys() & fronts[1].keys())
    paths = np.array([[front[frame] for frame in shared] for front in fronts])
    assert (paths[0] - ahead.length > paths[1]).all()
    stops = [np.flatnonzero(np.diff((np.diff(path) == 0).astype(int)) == 1) for path in paths]
    assert 0 < stops[1][-1] - stops[0][stops[0] < stops[1][-1]][-1] < 150


def test_the_true_curves_of_the_demo_rise_with_age():
    for index in range(3):
        scene = Scene(scene_seed(0, index), 3000, 320, 180)
        masks = np.array([np.packbits(scene.mask(i)[::3]) for i in range(3000)])
        counts = np.array([len(scene.boxes(i)) for i in range(0, 3000, 2)])
        errors = [np.mean((counts[age:] - counts[:-age]) ** 2) for age in (1, 10, 30, 60, 100)]
        assert (np.diff(iou_curve(masks)[::11]) > 0).all()
        assert errors == sorted(errors) and errors[-1] < counts.var()


def test_videos_are_reproducible_cached_and_show_their_scene(tmp_path):
    videos = generate_videos(2, 30, 160, 90, 5, tmp_path / "a")
    stamps = [path.stat().st_mtime_ns for path in videos.values()]
    more = generate_videos(3, 30, 160, 90, 5, tmp_path / "a")
    assert list(more) == ["scene-1", "scene-2", "scene-3"]
    assert [more[name].stat().st_mtime_ns for name in videos] == stamps
    again = generate_videos(2, 30, 160, 90, 5, tmp_path / "b")
    assert again["scene-2"].read_bytes() == videos["scene-2"].read_bytes()

    video = probe(videos["scene-2"], "scene-2", tmp_path)
    assert (video.frames, video.width, video.height, video.fps) == (30, 160, 90, 10)
    with FrameReader(video.path) as reader:
        (frame,) = reader.read(29, 30)
    assert np.abs(frame - Scene(scene_seed(5, 1), 30, 160, 90).frame(29).astype(int)).mean() < 6


@pytest.mark.parametrize(
    "arguments", [(0, 9, 65, 64), (0, 9, 8, 8), (0, 0, 64, 64), (-1, 9, 64, 64)]
)
def test_impossible_scenes_are_refused(arguments):
    with pytest.raises(InputError, match="generated scene"):
        Scene(*arguments)


def test_a_failed_write_leaves_nothing(tmp_path):
    with pytest.raises(InputError, match="Could not write"):
        Scene(0, 5, 64, 64).write(tmp_path / "scene.unknown")
    assert not list(tmp_path.iterdir())
