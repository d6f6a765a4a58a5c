import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.models import configured
from pipeline.errors import InputError
from pipeline.models.boxes import attention_map
from pipeline.models.spec import ModelSpec
from pipeline.sending.floats import transmit
from pipeline.sources.generated.scenes import Scene

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_models.py"
SOURCE = """
class Mine:
    def __init__(self, level, device, weights=None):
        self.given = level, device, weights

    def detect(self, frames, attention):
        return []
"""


@pytest.fixture
def module(project):
    (project / "mine.py").write_text(SOURCE)
    return project / "mine.py"


def test_the_example_runs_from_the_project_folder_and_finds_vehicles(project):
    shutil.copy(EXAMPLE, project)
    segmenter = configured("segmenter/custom", _target_="own_models.ThumbnailSegmenter")
    detector = configured("detector/custom", _target_="own_models.MaskDetector", min_area=20)
    segmenter.check("segmenter")
    detector.check("detector")
    assert detector.uses_attention
    assert not detector.uses_torch
    assert detector.source_file() == (project / "own_models.py").resolve()

    segmenter, detector = segmenter.build("cpu"), detector.build("cpu")
    overlaps, found, present = [], 0, 0
    for seed in range(6):
        scene = Scene(seed, 1, 320, 240)
        masks = segmenter.decode(transmit(segmenter.encode(scene.frame(0)), "int8")[0])
        union, truth = masks.any(0), scene.mask(0)
        overlaps.append((union & truth).sum() / (union | truth).sum())
        found += len(detector.detect([scene.frame(0)], [attention_map(masks)])[0])
        present += len(scene.boxes(0))
    assert np.mean(overlaps) > 0.6
    assert found == pytest.approx(present, rel=0.35)

    blank = np.zeros((31, 45, 3), np.uint8)
    masks = segmenter.decode(segmenter.encode(blank))
    assert masks.shape == (0, 31, 45)
    assert detector.detect([blank], [attention_map(masks)])[0].shape == (0, 5)


def test_device_and_weights_go_to_a_constructor_that_takes_them(module):
    spec = ModelSpec.from_config({"_target_": "mine.Mine", "level": 3, "weights": "w.bin"})
    spec.check("detector")
    assert spec.uses_torch
    assert spec.download() is None
    assert spec.build("cuda:1").given == (3, "cuda:1", Path("w.bin"))


@pytest.mark.parametrize("group", ["detector/motion", "detector/yolov8", "detector/detr"])
def test_overriding_only_the_target_leaves_the_built_in_options_behind(module, group):
    spec = configured(group, _target_="mine.Mine", level=1)
    spec.check("detector")
    assert spec.build("cpu").given == (1, "cpu", None)
    assert spec.fingerprint()["options"] == {"level": 1}
    with pytest.raises(InputError, match=r"detector\.levle is not an option of Mine"):
        configured(group, _target_="mine.Mine", level=1, levle=2).check("detector")


@pytest.mark.parametrize(
    ("target", "options", "role", "message"),
    [
        ("Mine", {}, "detector", "expected a dotted name"),
        ("absent.Mine", {}, "detector", "there is no module absent"),
        ("mine.Yours", {}, "detector", "mine has no class Yours"),
        ("mine.Mine", {"level": 1}, "segmenter", "no `encode` method"),
        ("mine.Mine", {}, "detector", r"needs detector\.level"),
        ("mine.Mine", {"level": 1, "threshold": 1}, "detector", r"detector\.threshold is not"),
        ("mine.Mine", {"level": 1, "device": "cpu"}, "detector", "use the `device` setting"),
        ("broken.Mine", {}, "detector", "importing broken failed.*'not_installed'"),
    ],
)
def test_a_faulty_plug_in_is_refused(module, target, options, role, message):
    module.with_name("broken.py").write_text("import not_installed")
    with pytest.raises(InputError, match=message):
        ModelSpec(target, options).check(role)


def test_the_fingerprint_follows_code_but_not_comments(module):
    child = module.with_name("child.py")
    child.write_text("from mine import Mine\nclass Child(Mine): pass")
    specs = [ModelSpec(target, {"level": 1}) for target in ("mine.Mine", "child.Child")]
    before = [spec.fingerprint() for spec in specs]
    module.write_text(f'"""Words."""\n# More words.\n\n{SOURCE}')
    assert [spec.fingerprint() for spec in specs] == before
    module.write_text(SOURCE.replace("[]", "[None]"))
    assert all(spec.fingerprint() not in before for spec in specs)
