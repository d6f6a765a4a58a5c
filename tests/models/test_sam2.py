"""SAM 2 with a small, seeded encoder. The truth is transformers' network on the same weights."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file

from benchmarks.models import configured
from pipeline.check.comparisons import COMPARISONS
from pipeline.check.upstream import mask_agreement, transformers_masks, transformers_sam2
from pipeline.errors import InputError
from pipeline.models.sam import sam2
from pipeline.models.sam.decoder import Decoder
from pipeline.models.sam.hiera import HieraShape
from pipeline.sending.floats import transmit
from pipeline.sources.generated.scenes import Scene

SHAPE = HieraShape(width=8, heads=1, stages=(1, 2, 3, 2), global_blocks=(5,))
FRAME = Scene(0, 1, 320, 240).frame(0)
BOXES = np.array([[20, 30, 90, 80, 1], [200, 100, 320, 240, 1]], np.float32)


@pytest.fixture(autouse=True)
def small_size(monkeypatch):
    monkeypatch.setattr(sam2, "SHAPES", {"tiny": SHAPE})


@pytest.fixture(scope="module")
def stock():
    torch.manual_seed(0)
    network, processor = transformers_sam2(SHAPE)
    for parameter in network.requires_grad_(False).parameters():
        parameter += 0.1 * torch.randn_like(parameter)
    tied = network.shared_image_embedding.positional_embedding
    network.prompt_encoder.shared_embedding.positional_embedding.copy_(tied)
    return network, processor


@pytest.fixture(scope="module")
def weights(stock, tmp_path_factory):
    path = tmp_path_factory.mktemp("sam2") / "model.safetensors"
    save_file({name: value.clone() for name, value in stock[0].state_dict().items()}, path)
    return path


def spec(weights, **changes):
    return configured("segmenter/sam2", weights=weights, **{"prompts": "boxes"} | changes)


@torch.no_grad()
def test_the_feature_and_the_answers_to_points_are_transformers(stock, weights):
    image, points = torch.randn(1, 3, 1024, 1024), 1024 * torch.rand(2, 2)
    expected = stock[0](
        image, input_points=points[None, :, None], input_labels=torch.ones(1, 2, 1).long()
    )
    sam, close = sam2.load_sam2(weights), {"atol": 2e-3, "rtol": 1e-3}
    embedding, *fine = maps = sam.image_encoder(image, 2**16)
    torch.testing.assert_close(maps, [part[0] for part in expected.image_embeddings[::-1]], **close)
    decoder = Decoder(sam, torch.float32)
    tokens, attended = decoder.attend(decoder.prepare(embedding, fine), points)
    torch.testing.assert_close(decoder.predicted_iou(tokens), expected.iou_scores[0], **close)
    logits = decoder.logits(tokens, attended, (64, 64))
    assert (logits - expected.pred_masks[0]).abs().max() < 1e-2 * logits.std()


def test_an_unsteady_mask_gives_way_to_the_best_alternative(stock, weights, monkeypatch):
    model, unions = spec(weights).build("cpu"), []
    feature = replace(model.encode(FRAME), boxes=BOXES)
    for least in (0, 1.1):
        monkeypatch.setattr("pipeline.models.sam.decoder.STEADY_IOU", least)
        monkeypatch.setattr(stock[0].mask_decoder, "dynamic_multimask_stability_thresh", least)
        unions.append(model.decode(feature))
        assert mask_agreement(unions[-1], transformers_masks(*stock, FRAME, BOXES)) > 0.999
    assert mask_agreement(*unions) < 0.9


def test_a_smaller_input_gives_a_smaller_feature_whose_arrays_all_count(weights):
    model = spec(weights, zoom=1.6).build("cpu")
    feature = replace(model.encode(FRAME), boxes=BOXES)
    shapes = [(256, 24, 32), (64, 48, 64), (32, 96, 128)]
    assert [part.shape for part in (feature.data, *feature.extra)] == shapes
    received, size = transmit(feature, "fp16")
    assert size == 2 * sum(map(np.prod, shapes)) + 20 * len(BOXES)
    assert model.decode(received).shape == (2, 240, 320)
    with pytest.raises(InputError, match="did not come from this SAM"):
        model.decode(replace(feature, extra=()))


@pytest.mark.parametrize("size", [(1, 1), (9, 1500), (1300, 40)])
def test_a_frame_of_any_shape_has_masks_of_its_own(weights, size):
    model = spec(weights, zoom=1.6).build("cpu")
    feature = model.encode(np.full((*size, 3), 99, np.uint8))
    assert max(feature.data.shape[1:]) <= 64
    assert model.decode(replace(feature, boxes=BOXES[:1])).shape == (1, *size)


def test_metas_names_load_too(weights, tmp_path):
    ours = sam2.load_sam2(weights).state_dict()
    state = {"memory_attention.norm.weight": torch.ones(1)}
    for name, value in ours.items():
        for pattern, replacement in (
            (r"image_encoder\.no_memory", "no_mem_embed"),
            (r"image_encoder\.conv_s", "mask_decoder.conv_s"),
            (r"neck\.(\d)", r"neck.convs.\1.conv"),
            (r"image_encoder\.(?!neck)", "image_encoder.trunk."),
            (r"patch_embed", "patch_embed.proj"),
            (r"mlp\.lin1", "mlp.layers.0"),
            (r"mlp\.lin2", "mlp.layers.1"),
            (r"^(mask_decoder|prompt_encoder)", r"sam_\1"),
        ):
            name = re.sub(pattern, replacement, name)
        state[name] = value
    torch.save({"model": state}, tmp_path / "sam2.pt")
    torch.testing.assert_close(sam2.load_sam2(tmp_path / "sam2.pt").state_dict(), ours)


def test_each_sam_refuses_the_others_weights(weights, sam_file, tmp_path):
    with pytest.raises(InputError, match=r"holds SAM 2, not the original SAM.*segmenter=sam2"):
        configured("segmenter/sam", weights=weights).check_weights()
    with pytest.raises(InputError, match="holds the original SAM, not SAM 2"):
        spec(sam_file).check_weights()
    with pytest.raises(InputError, match="needs segmenter=sam2"):
        configured("segmenter/sam", weights="facebook/sam2.1-hiera-tiny").check("segmenter")
    state = load_file(weights)
    del state["mask_decoder.iou_token.weight"]
    save_file(state, tmp_path / "part.safetensors")
    with pytest.raises(InputError, match="no published size"):
        spec(tmp_path / "part.safetensors").check_weights()


def test_aoi_check_notices_a_difference_from_transformers(weights, monkeypatch):
    def agrees():
        return COMPARISONS["transformers"](spec(weights, zoom=1), "cpu", [FRAME], [BOXES]).agrees

    assert agrees() is True
    logits = Decoder.logits
    monkeypatch.setattr(Decoder, "logits", lambda *given: logits(*given).flip(-1))
    assert agrees() is False
