"""Training, its checkpoint, and its cache."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.models import configured, yolov8_network
from pipeline.adapt import adaptation, training
from pipeline.adapt.adaptation import adapt
from pipeline.adapt.course import Example
from pipeline.adapt.training import Loss, starting_network
from pipeline.errors import InputError
from pipeline.features.cache import prune
from pipeline.labels.accuracy import score
from pipeline.models.yolo.ultralytics_import import import_ultralytics
from tests.adapt.road import cv2, picture, study, true_boxes, whole
from tests.models.simulated_cuda import A100, simulated_cuda

pytestmark = pytest.mark.slow

UNSEEN = range(500, 520)


@pytest.fixture(scope="module")
def trained(footage, recipe, settings):
    return adapt(footage, replace(recipe, steps=160), settings.cache_folder, "cpu")


@pytest.fixture(scope="module")
def brief(footage, recipe, settings):
    return adapt(footage, recipe, settings.cache_folder, "cpu")


def boxes_by(group, checkpoint, frames=UNSEEN, **options):
    detector = configured(f"detector/{group}", weights=checkpoint, **options).build("cpu")
    return detector.detect([picture(frame) for frame in frames], None)


def test_it_learns_to_find_cars_that_it_has_never_seen(trained):
    found = boxes_by("adapted", trained.checkpoint)
    assert score(found, [true_boxes(frame) for frame in UNSEEN]).f1 > 0.9


def test_yolov8_and_ultralytics_give_the_same_boxes(trained):
    frames = UNSEEN[:3]
    own = boxes_by("adapted", trained.checkpoint, frames, max_inside=1.0)
    options = {"views": "plain", "confidence": None, "input_size": None, "max_inside": 1.0}
    plain = boxes_by("yolov8", trained.checkpoint, frames, **options)
    stock = import_ultralytics().YOLO(trained.checkpoint)
    assert stock.names == {0: "vehicle"}
    for frame, ours, same in zip(frames, own, plain, strict=True):
        (result,) = stock.predict(
            picture(frame)[..., ::-1], conf=trained.summary["confidence"], iou=0.5, verbose=False
        )
        assert len(ours) and np.array_equal(ours, same)
        np.testing.assert_allclose(ours, result.boxes.data[:, :5], atol=0.01)


@pytest.mark.parametrize("at", [1, 2, 3])  # The second round starts at step 2.
def test_an_interrupted_training_ends_in_the_same_file(
    brief, footage, recipe, tmp_path, monkeypatch, at
):
    steps, schedule = [], training._schedule

    def interrupting(step, total):
        if step == at and at not in steps:
            steps.append(step)
            raise KeyboardInterrupt
        steps.append(step)
        return schedule(step, total)

    monkeypatch.setattr(training, "SAVE_SECONDS", 0)
    monkeypatch.setattr(training, "_schedule", interrupting)
    with pytest.raises(KeyboardInterrupt):
        adapt(footage, recipe, tmp_path, "cpu")
    before = len(steps)
    resumed = adapt(footage, recipe, tmp_path, "cpu")
    assert {*steps[before:]} == {*range(at, 4)}
    assert resumed.checkpoint.read_bytes() == brief.checkpoint.read_bytes()
    assert not list(tmp_path.glob("adapted/*.state"))
    assert list(tmp_path.glob("adapted/*.pt")) == [resumed.checkpoint]


def test_the_cache_goes_by_content(brief, road, recipe, settings, tmp_path, monkeypatch):
    moved = whole(study(shutil.copytree(road, tmp_path / "renamed"), tmp_path))
    monkeypatch.setattr(adaptation, "_train", lambda *_: pytest.fail("trained again"))
    assert adapt(moved, recipe, settings.cache_folder, "cpu") == brief
    teacher = replace(recipe.teacher, options=recipe.teacher.options | {"threshold": 9})
    changes = [{}, {"seed": 1}, {"steps": 5}, {"teacher": teacher}, {"start": brief.checkpoint}]
    changes += [{"augmentation": "basic"}, {"rounds": 1}, {"precision": "fp32"}]
    keys = {replace(recipe, **change).checkpoint(moved, tmp_path) for change in changes}
    keys.add(recipe.checkpoint([replace(moved[0], allowed=range(99))], tmp_path))
    assert len(keys) == len(changes) + 1


def test_damaged_files_are_made_again_and_pruning_knows_them(brief, footage, recipe, tmp_path):
    shutil.copytree(brief.checkpoint.parent, tmp_path / "adapted")
    checkpoint = recipe.checkpoint(footage, tmp_path)
    for file in (checkpoint, checkpoint.with_suffix(".state"), *tmp_path.glob("adapted/*.npz")):
        file.write_bytes(brief.checkpoint.read_bytes()[:500])
    assert adapt(footage, recipe, tmp_path, "cpu").summary == brief.summary
    prune(tmp_path, everything=True)
    assert {file.suffix for file in tmp_path.glob("adapted/*")} <= {".lock"}


def test_the_seed_sets_the_weights_and_leaves_torch_alone():
    state = torch.get_rng_state()
    a, b, c = (next(starting_network("yolov8n", None, seed).parameters()) for seed in (0, 0, 1))
    assert a.equal(b) and not a.equal(c) and torch.get_rng_state().equal(state)


def test_it_starts_from_the_cars_of_a_checkpoint(footage, recipe, tmp_path):
    given = yolov8_network("n", {0: "person", 1: "car", 2: "dog"}, width=0.125).eval()
    torch.save({"model": given}, start := tmp_path / "start.pt")
    pixels = torch.rand(1, 3, 64, 64)
    ours = starting_network("yolov8x", start, 0).eval()(pixels)[0]
    torch.testing.assert_close(ours, given(pixels)[0][:, [0, 1, 2, 3, 5]])
    result = adapt(footage, replace(recipe, start=start), tmp_path, "cpu")
    first = next(import_ultralytics().YOLO(result.checkpoint).model.parameters())
    assert 0 < (first - next(given.parameters())).abs().max() < 0.02


def test_a_vehicle_in_a_doubtful_box_costs_nothing():
    loss, nothing = Loss(starting_network("yolov8n", None, 0)), np.empty((0, 4))
    doubts = nothing, np.array([[0, 0, 32, 64]]), np.array([[0, 0, 64, 64]])
    none, half, every = (loss([Example(picture(0)[:64, :64], nothing, box)]) for box in doubts)
    assert none > half > every == 0


def test_it_trains_on_a_gpu_if_there_is_one(footage, recipe, tmp_path):
    with simulated_cuda(A100) as machine:
        result = adapt(footage, replace(recipe, steps=2), tmp_path, "auto")
    assert machine.peak[0] > 3 * 4 * 3e6  # the weights, and the optimiser's two moments
    assert len(boxes_by("adapted", result.checkpoint, UNSEEN[:1])) == 1


def test_the_first_round_in_fp32_is_not_tf32(footage, recipe, tmp_path, monkeypatch):
    def note_and_stop(loss, batch):
        raise InputError(f"TF32 is {torch.backends.cudnn.allow_tf32}")

    monkeypatch.setattr(Loss, "__call__", note_and_stop)
    with simulated_cuda(A100), pytest.raises(InputError, match="TF32 is False"):
        assert torch.backends.cudnn.allow_tf32
        adapt(footage, replace(recipe, precision="fp32"), tmp_path, "auto")


def test_an_empty_road_is_refused(recipe, tmp_path):
    (tmp_path / "empty").mkdir()
    for frame in range(20):
        cv2.imwrite(str(tmp_path / f"empty/{frame}.png"), np.full((64, 64, 3), frame, np.uint8))
    with pytest.raises(InputError, match=r"nothing to train on: .* 0 boxes in 20 frames"):
        adapt(whole(study(tmp_path / "empty", tmp_path)), recipe, tmp_path, "cpu")
