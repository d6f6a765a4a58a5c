"""The original SAM with boxes as prompts, a smaller input, and weights in other forms."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from benchmarks.models import CONF, configured
from pipeline.check.upstream import stock_box_masks
from pipeline.errors import InputError
from pipeline.models.devices.runtime import choose_dtype
from pipeline.models.sam.checkpoint import build_sam
from pipeline.models.sam.encoder import Encoder
from pipeline.project.compose import compose_params
from pipeline.study.validation import validate
from tests.models.simulated_cuda import A100, T4, simulated_cuda
from tests.models.small import SAM_SHAPE, small_sam
from tests.models.test_sam import FRAME, assert_same_masks, spec

BOXES = np.array([[20, 30, 90, 80, 1], [200, 100, 320, 240, 1], [5, 5, 6, 6, 1]], np.float32)


@pytest.fixture(scope="module")
def sam():
    """Its masks are noise. The usual small one answers only points."""
    torch.manual_seed(0)
    return build_sam(SAM_SHAPE)


@pytest.fixture(scope="module")
def sam_file(sam, tmp_path_factory):
    torch.save(sam.state_dict(), path := tmp_path_factory.mktemp("sam") / "random.pth")
    return path


def prompted(model, boxes=BOXES):
    return model.decode(replace(model.encode(FRAME), boxes=boxes))


def test_each_box_gets_the_stock_predictors_mask(sam, sam_file):
    model = spec(sam_file, prompts="boxes", points_per_batch=2).build("cpu")
    expected = stock_box_masks(sam, FRAME, BOXES)
    assert 0 < expected.mean() < 1
    assert_same_masks(prompted(model), expected)
    assert prompted(model, BOXES[:0]).shape == (0, 240, 320)
    with pytest.raises(InputError, match="needs the detector's boxes"):
        prompted(model, None)


def test_a_card_gives_the_same_masks_and_auto_suits_it(sam_file):
    boxes = spec(sam_file, prompts="boxes", zoom=0.5)
    expected = prompted(boxes.build("cpu"))
    with simulated_cuda(T4, A100):
        assert_same_masks(prompted(boxes.build("cuda:1")), expected)
        chosen = [choose_dtype("auto", device, "segmenter") for device in ("cuda:0", "cuda:1")]
    assert chosen == [torch.float32, torch.bfloat16]


@torch.no_grad()
def test_a_smaller_input_runs_as_a_smaller_stock_network_would():
    state = dict(small_sam().image_encoder.state_dict())
    state["pos_embed"] = state["pos_embed"][:, :10, :10]
    for name in ("blocks.1.attn.rel_pos_h", "blocks.1.attn.rel_pos_w"):
        state[name] = state[name][6:-6]
    smaller = build_sam(replace(SAM_SHAPE, grid=10)).image_encoder
    smaller.load_state_dict(state)
    image = torch.randn(1, 3, 160, 160, generator=torch.Generator().manual_seed(0))
    found = Encoder(small_sam().image_encoder, torch.float32)(image, 2**16)
    torch.testing.assert_close(found, smaller(image)[0])


def test_a_folder_and_its_safetensors_file_are_the_same_weights(sam, sam_file, tmp_path):
    save_file(sam.state_dict(), tmp_path / "model.safetensors")
    (tmp_path / "pytorch_model.bin").write_text("the same again, as a pickle")
    folder, file = (spec(tmp_path / name, prompts="boxes") for name in ("", "model.safetensors"))
    assert folder.fingerprint() == file.fingerprint()
    expected = prompted(spec(sam_file, prompts="boxes").build("cpu"))
    assert_same_masks(prompted(folder.build("cpu")), expected)
    (tmp_path / "other.safetensors").touch()
    with pytest.raises(InputError, match=r"holds model\.safetensors, other\.safetensors"):
        spec(tmp_path).check("segmenter")


def test_a_file_that_is_cut_short_is_refused(sam, tmp_path):
    save_file(sam.state_dict(), path := tmp_path / "model.safetensors")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        spec(path).check_weights()


def test_the_new_options_leave_the_released_key_alone(sam_file):
    now = spec(sam_file)
    options = {key: value for key, value in now.options.items() if key not in ("prompts", "zoom")}
    assert now.fingerprint() == replace(now, options=options).fingerprint()
    assert not {"prompts", "zoom"} & now.fingerprint()["options"].keys()
    assert spec(sam_file, zoom=2).fingerprint() != now.fingerprint()


def test_a_published_id_says_its_size():
    named = configured("segmenter/sam", weights="facebook/sam-vit-base@main")
    assert (named.options["model"], named.download().name) == ("vit_b", named.hub_id)


def test_the_papers_views_cannot_prompt_but_the_vehicles_profile_takes_any_detector():
    with pytest.raises(InputError, match="neither can run first"):
        validate(compose_params(CONF, ["profile=paper", "segmenter.prompts=boxes"]))
    for detector in ("yolov8", "adapted"):
        params = compose_params(CONF, ["profile=vehicles", f"detector={detector}"])
        assert validate(params).segmenter["prompts"] == "boxes"
