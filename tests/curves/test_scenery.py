import numpy as np
import pytest

from pipeline.curves.health import Scenery, check_scenery, measure_scenery
from pipeline.labels import read_labels
from pipeline.project.compose import compose_params
from pipeline.sources.generated.scenes import Scene
from pipeline.stages.steps import health
from pipeline.study.validation import validate
from tests.project.harness import CHECKOUT


def examine(masks):
    masks = np.asarray(masks)
    scenery = measure_scenery(masks.__getitem__, range(len(masks)), np.ones(masks.shape[1:], bool))
    return scenery, check_scenery({"road": scenery}, {"road": masks.mean()})


def road(frames=10):
    """A car of 50 pixels, which moves its own length in each frame."""
    masks = np.zeros((frames, 100, 100), bool)
    for frame, mask in enumerate(masks):
        mask[90:95, 10 * frame : 10 * frame + 10] = True
    return masks


def test_a_hillside_that_is_always_masked_is_still():
    masks = road()
    masks[:, :30] = True
    scenery, (finding,) = examine(masks)
    assert scenery == pytest.approx((3000 / 3050, 0))
    assert "98% of the masked area never moves" in finding.seen
    assert "profile=vehicles" in finding.advice


def test_a_verge_that_comes_and_goes_carries_the_loss():
    masks = road()
    masks[::2, :50] = True
    scenery, findings = examine(masks)
    assert scenery == pytest.approx((0, 5000 / 5100))
    assert len(findings) == 1


def test_a_parked_car_or_too_few_frames_are_no_scenery():
    masks = road()
    masks[:, :10, :20] = True
    scenery, findings = examine(masks)
    assert (scenery.still, findings) == (0.8, [])
    assert examine(np.ones((2, 9, 9), bool)) == examine(np.zeros((5, 9, 9), bool)) == (None, [])


@pytest.mark.parametrize(
    ("override", "checks"), [("segmenter=sam", ["scenery"]), ("profile=vehicles", [])]
)
def test_a_study_warns_of_the_grid_and_not_of_box_prompts(override, checks):
    settings = validate(compose_params(CHECKOUT / "conf", [override]))
    findings = health.examine(settings, [], {"road": 0.6}, {}, {}, {"road": Scenery(0.9, 0.1)})
    assert [finding.check for finding in findings] == checks


def test_the_demos_vehicles_are_no_scenery():
    scene = Scene(0, 600, 320, 180)
    scenery, findings = examine([scene.mask(index) for index in range(0, 600, 20)])
    assert max(scenery) < 0.5
    assert findings == []


@pytest.mark.parametrize("sequence", [1, 2, 3])
def test_on_us101_sams_grid_is_scenery_and_the_cars_boxes_are_not(sequence, reference):
    files = (reference / "sam").glob(f"sequence-{sequence}-*.npz")
    by_frame = sorted(files, key=lambda file: int(file.stem.rpartition("-")[2]))
    packed = [np.bitwise_or.reduce(np.load(file)["masks"]) for file in by_frame]
    unions = np.unpackbits(packed, axis=-1) > 0
    assert [finding.check for finding in examine(unions)[1]] == ["scenery"]

    labels = read_labels(reference / f"us101/labelled/sequence-{sequence}.json").sequence()[::5]
    cars = np.zeros((len(labels), 480, 640), bool)
    for mask, boxes in zip(cars, labels, strict=True):
        for left, top, right, bottom in boxes[:, :4].clip(0).astype(int):
            mask[top:bottom, left:right] = True
    scenery, findings = examine(cars)
    assert max(scenery) < 0.5
    assert findings == []
