import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks.models import CONF, configured
from pipeline.errors import InputError
from pipeline.models.base import Detector, Segmenter, Stateful
from pipeline.models.spec import Download, ModelSpec, weights_digest

GROUPS = ["segmenter/sam", "segmenter/motion", "detector/yolov8", "detector/motion"]


def test_built_in_models_are_checked_and_keyed_without_heavy_imports():
    program = f"""
import sys, yaml
from pipeline.models import attention, feature, spec
from pipeline.models.devices import selection as device
for group in {GROUPS}:
    model = spec.ModelSpec.from_config(yaml.safe_load(open(f"{{sys.argv[1]}}/{{group}}.yaml")))
    model.check(group.split("/")[0])
    model.download(), model.fingerprint(), model.uses_torch, model.uses_attention
    assert model.source_file() is None
assert device.choose_device("cpu") == "cpu"
assert not {{"torch", "cv2", "ultralytics"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program, str(CONF)], check=True)


@pytest.mark.parametrize(
    ("group", "option", "value"),
    [
        ("segmenter/sam", "point_per_side", 32),
        ("segmenter/sam", "points_per_side", 0),
        ("segmenter/sam", "points_per_side", True),
        ("segmenter/sam", "pred_iou_thresh", 88),
        ("segmenter/sam", "stability_score_offset", float("nan")),
        ("segmenter/sam", "model", "vit_x"),
        ("segmenter/sam", "precision", "int8"),
        ("segmenter/motion", "history", 0),
        ("segmenter/motion", "weights", "some.pt"),
        ("detector/yolov8", "blur", 8),
        ("detector/yolov8", "view_size", [1280]),
        ("detector/yolov8", "input_size", 100),
        ("detector/yolov8", "classes", []),
        ("detector/detr", "model", "../no/such/folder"),
    ],
)
def test_a_bad_option_is_refused_by_its_full_name(group, option, value):
    role = group.split("/")[0]
    with pytest.raises(InputError, match=re.escape(f"{role}.{option}")):
        configured(group, **{option: value}).check(role)


def test_a_model_in_the_wrong_role_or_without_a_target_is_refused():
    with pytest.raises(InputError, match="is a segmenter, not a detector"):
        configured("segmenter/sam").check("detector")
    with pytest.raises(InputError, match="needs `_target_`"):
        configured("detector/custom")


def test_only_weights_that_the_user_did_not_give_are_downloaded(tmp_path):
    assert configured("segmenter/sam").download() == Download(
        "hub", "facebook/sam-vit-large", "sam_vit_l_0b3195.pth"
    )
    assert configured("detector/yolov8").download() == Download("file", "yolov8x.pt")
    assert configured("detector/detr").download() == Download("hub", "facebook/detr-resnet-50")
    assert configured("segmenter/sam", weights="mine.pth").download() is None
    assert configured("detector/detr", model=str(tmp_path)).download() is None
    assert configured("detector/motion").download() is None
    with pytest.raises(InputError, match=r"yolov8x\.pt has not been fetched"):
        configured("detector/yolov8").build("cpu")


def test_the_fingerprint_holds_what_changes_results_and_nothing_else():
    def key(digest="a", path="here.pth", **changes):
        spec = replace(configured("segmenter/sam", weights=path, **changes), weights_sha256=digest)
        return json.dumps(pickle.loads(pickle.dumps(spec)).fingerprint())

    assert key() == key(path="there.pth") == key(points_per_batch=7)
    assert key() == key(stability_score_offset=1)
    assert len({key(), key("b"), key(precision="bf16"), key(box_nms_thresh=0.6)}) == 4


def test_a_folder_of_weights_is_keyed_by_content(tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "config.json").write_text("{}")
    (tmp_path / "two" / ".gitattributes").write_text("")
    one, two = (configured("detector/detr", model=str(tmp_path / n)) for n in ("one", "two"))
    assert one.fingerprint() == two.fingerprint()
    (tmp_path / "two" / "config.json").write_text("{ }")
    assert one.fingerprint() != two.fingerprint()
    with pytest.raises(InputError, match="no such weights"):
        weights_digest(tmp_path / "three")


def test_the_motion_models_build_from_their_files():
    segmenter = configured("segmenter/motion", history=45).build("cpu")
    assert isinstance(segmenter, Segmenter)
    assert isinstance(segmenter, Stateful)
    assert segmenter.history == 45
    assert isinstance(configured("detector/motion").build("cpu"), Detector)
    assert not ModelSpec.from_config(
        {"_target_": "pipeline.models.motion.MotionDetector"}
    ).uses_torch
