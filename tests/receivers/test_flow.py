from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pipeline import Receiver, Setup, Tracked, box_curve
from pipeline.boxes.frames import FrameBoxes
from pipeline.boxes.tracking import track
from pipeline.features.pictures import jpeg
from pipeline.labels import read_labels
from pipeline.project.compose import compose_params
from pipeline.receivers.doubts import picture_shift
from pipeline.receivers.flow import TRUSTS, Flow, choose_trusts
from pipeline.receivers.speeds import camera_motion
from pipeline.regions import Region
from pipeline.settings.schema import Settings
from pipeline.sources.recording import Video
from pipeline.stages.steps.receivers import _view
from pipeline.study.clips import within
from pipeline.tasks.detection import Detection, box_losses
from pipeline.tasks.segmentation import Segmentation
from tests.project.harness import CHECKOUT
from tests.receivers.scenes import (
    SIDE,
    SPACING,
    SPEED,
    WIDTH,
    box_clip,
    conveyor,
    drawn,
    mask_clip,
    packed,
    visible,
    wandering,
)


def errors(result, name="flow"):
    return np.nanmean(result.predictors[name]["road"], axis=1)


def test_a_looping_scene_loses_only_what_has_entered_and_holds_where_it_repeats():
    masks = [drawn(boxes) for boxes in conveyor(200)]
    result = Segmentation("flow").measure([mask_clip(masks)], Setup(22))
    # Squares that were wholly outside at the update, as a share of the constant cover.
    outside = np.arange(-3 * SPACING, -SIDE + 1, SPEED)
    ages = np.arange(1, 23)
    entered = np.clip(outside + SIDE + SPEED * ages[:, None], 0, SIDE).sum(axis=1) * SPEED / SPACING
    shift = np.minimum(SPEED * np.minimum(ages, abs(ages - SPACING // SPEED)), SIDE)
    moved, held = 100 * entered / (SIDE * WIDTH / SPACING), 200 * shift / (SIDE + shift)
    assert errors(result, "hold") == pytest.approx(held)
    assert errors(result) == pytest.approx(np.minimum(moved, held), abs=0.5)
    assert errors(result)[19] == 0 and not result.warnings


@pytest.mark.parametrize("seed", range(2))
def test_squares_that_step_at_random_are_held_with_a_warning(seed):
    scene = wandering(300, seed)
    for task, clip in (
        (Segmentation("flow"), mask_clip([drawn(boxes) for boxes in scene])),
        (Detection("flow"), box_clip(scene)),
    ):
        result = task.measure([clip], Setup(4))
        assert errors(result) == pytest.approx(errors(result, "hold"))
        assert "gains nothing at any age" in result.warnings[0]


def approaching(frames):
    """Squares that come down a road in perspective, at one speed on the ground."""
    scene = []
    for t in range(frames):
        depth = 10 - 0.1 * (t % 30 + np.arange(0, 90, 30))
        side, y, x = 60 / depth, 600 / depth - 60, 40 + 120 / depth
        scene.append(visible(np.c_[x, y, x + side, y + side], 200, 120))
    return scene


def test_objects_speed_up_and_grow_with_the_perspective():
    clip = box_clip(approaching(240), 200, 120)
    flow, straight = (Detection(name).measure([clip], Setup(2, 5)) for name in ("flow", "forecast"))
    # A square that has entered since is lost to both.
    assert np.nanmedian(flow.losses["road"][1]) < 10
    assert np.nanmedian(straight.losses["road"][1]) > 30


def queue(frames):
    """One lane, with a parked car beside it, whose traffic is slow for a while and then fast."""
    speeds = np.where(np.arange(frames) // 60 % 2, 5, 1)
    scene = []
    for travelled in speeds.cumsum():
        low = [(x, 6) for x in np.arange(-80, WIDTH, 80) + travelled % 80] + [(100, 22)]
        scene.append(visible(np.hstack([low, np.add(low, SIDE)])))
    return scene


def test_speeds_in_the_update_move_a_queue_and_leave_a_parked_car():
    clip = mask_clip([drawn(boxes) for boxes in queue(300)])
    with_speeds = replace(clip, motion=camera_motion(clip, "masks"))
    plain, told = (Segmentation("flow").measure([c], Setup(1, 4)) for c in (clip, with_speeds))
    assert errors(told)[0] < 12 and errors(plain)[0] > 30


def test_vehicles_that_move_most_of_the_way_to_the_next_are_followed():
    rng = np.random.default_rng(0)
    starts, lengths = -rng.uniform(60, 110, 60).cumsum() + 600, rng.uniform(26, 40, 60)
    scene = [
        visible(np.c_[x, 0 * x, x + lengths, 0 * x + 20], 20, 640)
        for x in (starts + 65 * t for t in range(50))
    ]
    velocity = track(FrameBoxes.of(scene), np.arange(50)).velocity[-200:]
    assert np.mean(np.abs(velocity[:, 0] - 65) < 2) > 0.95


def test_a_cameras_speeds_use_no_later_frame():
    scene = queue(90)
    whole, early = (camera_motion(box_clip(scene[:stop]), "boxes") for stop in (90, 65))
    assert all(map(np.array_equal, whole, early))


def test_sampled_masks_move_along_the_flow_of_the_detectors_boxes():
    scene, is_measured = conveyor(300), np.random.default_rng(0).random(300) < 0.3
    masks = [drawn(boxes) if flag else None for boxes, flag in zip(scene, is_measured, strict=True)]
    result = Segmentation("flow").measure([mask_clip(masks, boxes=scene)], Setup(8))
    assert np.array_equal(*(np.isnan(each["road"]) for each in result.predictors.values()))
    assert errors(result)[3] < 10 and errors(result, "hold")[3] == 100


def test_the_oldest_ages_of_a_sample_are_moved_too_but_not_those_with_no_pair():
    losses = np.full((len(TRUSTS), 8, 10), 90.0)
    losses[TRUSTS.index(1.0)] = 20
    losses[:, 6:] = np.nan
    assert choose_trusts(losses).tolist() == [1, 1, 1, 1, 1, 1, 0, 0]
    assert not choose_trusts(losses[:, :2]).any()


class OneByOne(Receiver):
    """The flow, through nothing but the public interface."""

    uses_speeds = True

    def fit(self, clip):
        self._flow = Flow()
        self._flow.needs, self._flow.ages = self.needs, self.ages
        self._flow.fit(clip)

    def predict(self, update, age):
        return self._flow.predict(update, age)

    def state(self):
        return {}


@pytest.mark.parametrize("kind", [Segmentation, Detection])
def test_the_whole_table_is_that_of_single_predictions(kind):
    scene, rng = queue(100), np.random.default_rng(0)
    masks, unknown = [drawn(boxes) for boxes in scene], rng.random((100, 50, WIDTH)) < 0.1
    people = packed(np.roll(masks, 1, axis=1) & ~unknown)
    people.unknown = packed(unknown)
    clip = mask_clip(masks, boxes=scene, labels=scene, mask_labels=people, breaks=(47,))
    clip = within(clip, Region(ignore=[[(150, 0), (190, 0), (170, 50)]]))
    whole, single = (kind(r).measure([clip], Setup(3, 2, "labels")) for r in ("flow", OneByOne))
    np.testing.assert_allclose(whole.losses["road"], single.losses["road"], atol=1e-9)
    assert errors(whole)[0] < errors(whole, "hold")[0]


def test_held_out_frames_change_neither_the_fit_nor_the_earlier_losses():
    scene = queue(150)
    other = scene[:120] + wandering(30, 0)
    first, second = (box_losses(each, 3, receiver="flow") for each in (scene, other))
    np.testing.assert_array_equal(first[:, :120], second[:, :120])
    assert not np.array_equal(first[:, 120:], second[:, 120:])


@pytest.mark.parametrize("boxes", [conveyor(30), [np.empty((0, 4))] * 99, conveyor(3)])
def test_too_little_footage_gets_a_warning(boxes):
    assert "too little footage" in box_curve(boxes, 2, "flow").warnings[0]


def test_a_camera_that_shakes_gets_a_warning():
    shake = np.random.default_rng(0).normal(0, 2, (120, 2))
    scene = [b[:, :4] + np.tile(by, 2) for b, by in zip(conveyor(120), shake, strict=True)]
    assert "seems to move" in box_curve(scene, 2, "flow").warnings[0]
    picture = np.random.default_rng(0).integers(0, 255, (90, 140, 3), np.uint8)
    shift = picture_shift([picture[:80, :120], picture[:80, :120], picture[6:86, 8:128]])
    assert shift == pytest.approx(10, abs=0.3)


def test_a_fitted_flow_moves_a_plain_or_a_tracked_update():
    flow, scene = Flow(), queue(240)
    flow.ages = [4]
    flow.fit(box_clip(scene))
    box = np.array([[50.0, 6, 62, 18, 0.7]])
    for speed in (0, 2, 5):
        moved = flow.predict(Tracked(box, [[56, 12, speed, 0]]), 4)
        np.testing.assert_allclose(moved, box + np.array([4, 0, 4, 0, 0]) * speed, atol=0.7)
    assert flow.predict([], 4).shape == (0, 5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tracks/i80-congested-gt.txt", "us101/labelled/sequence-2.json"])
def test_real_tracks_lose_less_than_a_forecast_does(reference, name):
    boxes = read_labels(reference / name).sequence()
    hold, forecast, flow = (
        np.nanmean(box_losses(boxes, 10, receiver=r), axis=1) for r in ("hold", "forecast", "flow")
    )
    assert flow.mean() < forecast.mean() and (flow - hold).max() < 1


def test_the_arrows_count_the_frames_that_slot_seconds_leaves_out():
    settings, clip = Settings.parse(compose_params(CHECKOUT / "conf")), box_clip(conveyor(100))
    _, flow = Detection("flow").table(clip, np.array([2, 4]))
    picture = jpeg(np.zeros((clip.height, clip.width, 3), np.uint8))

    def arrow_frames(spacing):
        video = Video("road", Path("gone.mp4"), "0", 100 * spacing, 64, 64, 10, spacing=spacing)
        return _view(settings, "detection", flow, clip, video, picture).arrow_frames

    assert arrow_frames(3) == 3 * arrow_frames(1)
