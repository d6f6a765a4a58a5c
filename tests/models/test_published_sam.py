"""The published weights, which these tests download, against their libraries' masks."""

from dataclasses import replace

import numpy as np
import pytest
import torch
import transformers

from benchmarks.models import configured, sample_frame
from pipeline.check.upstream import mask_agreement, transformers_masks
from pipeline.sources.hub import fetch_hub_file, fetch_hub_model

pytestmark = pytest.mark.slow

BOXES = np.array([[100, 200, 160, 260, 1], [300, 90, 420, 300, 1], [0, 380, 250, 480, 1]], "f4")


def by_hub_id(group, name, **changes):
    spec = configured(f"segmenter/{group}", weights=name, **changes)
    return replace(spec, weights=fetch_hub_file(spec.download().name)[0]).build("cpu")


def test_vit_l_gives_the_stock_generators_masks(reference):
    frame, _ = sample_frame(reference / "us101/labelled/sequence-1/1.jpg")
    packed = np.load(reference / "sam/stock-sequence-1-1.npz")["masks"]
    expected = np.unpackbits(packed, axis=-1).view(bool)
    model = by_hub_id("sam", "facebook/sam-vit-large")
    found = model.decode(model.encode(frame))
    assert found.shape == expected.shape == (131, 480, 640)
    # Rounding may swap two masks whose scores all but tie, or tip a pixel at an outline.
    for mask in np.packbits(found, axis=-1):
        assert np.bitwise_count(packed ^ mask).sum((1, 2)).min() <= 5
    assert mask_agreement([found.any(0)], [expected.any(0)]) > 0.9999


@pytest.mark.parametrize(
    ("group", "name", "kind"),
    [("sam", "facebook/sam-vit-base", "Sam"), ("sam2", "facebook/sam2.1-hiera-tiny", "Sam2")],
)
def test_box_prompts_give_transformers_masks(group, name, kind):
    (frame, _), (folder, _) = sample_frame(None), fetch_hub_model(name)
    model = by_hub_id(group, name, prompts="boxes")
    found = model.decode(replace(model.encode(frame), boxes=BOXES))
    network, processor = (
        getattr(transformers, kind + part).from_pretrained(folder)
        for part in ("Model", "Processor")
    )
    # Meta's decoder, which ours follows, has torch's epsilon. transformers' SAM 1 has 1e-6.
    for layer in network.mask_decoder.transformer.modules():
        if isinstance(layer, torch.nn.LayerNorm):
            layer.eps = 1e-5
    expected = transformers_masks(network, processor, frame, BOXES)
    for ours, theirs in zip(found, expected, strict=True):
        assert theirs.sum() > 100
        assert mask_agreement([ours], [theirs]) > 0.999
