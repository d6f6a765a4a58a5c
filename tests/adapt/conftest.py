import pytest

from pipeline.adapt import calibration, training
from pipeline.stages.steps.adaptation import recipe_of
from tests.adapt.road import study, whole, write_road


@pytest.fixture(scope="package", autouse=True)
def small_steps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "_STEP_PIXELS", 1)
        patch.setattr(calibration, "_FRAMES", 8)
        patch.setattr(calibration, "_RELABELLED", 0)
        patch.setattr(calibration, "_LEAST_RELABELLED", 24)
        yield


@pytest.fixture(scope="package")
def road(tmp_path_factory):
    return write_road(tmp_path_factory.mktemp("footage") / "road", range(120))


@pytest.fixture(scope="package")
def settings(road, tmp_path_factory):
    return study(road, tmp_path_factory.mktemp("cache"), "adapt.steps=4")


@pytest.fixture(scope="package")
def footage(settings):
    return whole(settings)


@pytest.fixture(scope="package")
def recipe(settings):
    return recipe_of(settings)
