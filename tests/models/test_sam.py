import json

import numpy as np
import pytest
import torch
from segment_anything import SamPredictor, sam_model_registry

from benchmarks import sam as benchmark
from benchmarks.models import configured
from benchmarks.seeded_sam import fit_to_thresholds, seeded_sam
from pipeline.errors import InputError
from pipeline.models.base import Feature
from pipeline.models.sam import checkpoint as sam_checkpoint
from pipeline.models.sam.checkpoint import SHAPES, EncoderShape, build_sam
from pipeline.models.sam.decoder import Decoder
from pipeline.models.sam.encoder import Encoder
from pipeline.models.sam.masks import Enlarger, bounding_boxes
from pipeline.sending.floats import transmit
from pipeline.sources.generated.scenes import Scene
from tests.models.small import SAM_OPTIONS, SAM_SHAPE, small_sam

FRAME = Scene(0, 1, 320, 240).frame(0)


def spec(weights, **changes):
    return configured("segmenter/sam", weights=weights, **(SAM_OPTIONS | changes))


def segment(weights, frame=FRAME, **changes):
    model = spec(weights, **changes).build("cpu")
    return model.segment(model.encode(frame))


def assert_same_masks(found, expected):
    assert found.shape == expected.shape
    # Rounding may tip a pixel whose logit is all but zero.
    assert (found != expected).sum() <= 1e-6 * expected.size + 2


@pytest.mark.parametrize("size", [(240, 320), (201, 135), (90, 501)])
def test_masks_are_those_of_the_stock_generator(sam_file, size):
    frame = Scene(1, 1, 502, 240).frame(0)[: size[0], : size[1]]
    options = spec(sam_file, points_per_side=6).options
    expected = benchmark.stock_masks(small_sam(), frame, options)
    found = segment(sam_file, frame, points_per_side=6, points_per_batch=5)
    assert found.candidates > found.passed_iou > found.passed_stability > len(found.masks) >= 3
    assert 0.02 < expected.any(0).mean() < 0.9
    assert_same_masks(found.masks, expected)


@pytest.mark.slow
def test_masks_match_on_a_real_frame_at_the_full_input_size(reference, tmp_path):
    frame, _ = benchmark.sample_frame(reference / "ngsim-i80-frame.jpg")
    sam, path = seeded_sam(EncoderShape(16, 2, 1, (1,))), tmp_path / "sam.pth"
    predictor, options = SamPredictor(sam), spec(path).options
    predictor.set_image(frame)
    fit_to_thresholds(sam, predictor.features[0], options)
    torch.save(sam.state_dict(), path)
    found = segment(path, frame)
    assert len(found.masks) >= 3
    assert_same_masks(found.masks, benchmark.stock_masks(sam, frame, options))


def test_thresholds_of_zero_keep_every_mask_as_in_the_stock_generator(sam_file):
    changes = {"pred_iou_thresh": 0, "stability_score_thresh": 0, "box_nms_thresh": 1}
    expected = benchmark.stock_masks(small_sam(), FRAME, spec(sam_file, **changes).options)
    assert len(expected) == 48
    assert_same_masks(segment(sam_file, **changes).masks, expected)


@pytest.mark.parametrize("changes", [{"pred_iou_thresh": 1}, {"stability_score_offset": 1e6}])
def test_a_frame_may_have_no_mask(sam_file, changes):
    masks = segment(sam_file, **changes).masks
    assert (masks.shape, masks.dtype) == ((0, 240, 320), bool)


@pytest.mark.parametrize("piece", [1000, 2**16, 2**28])
@pytest.mark.parametrize("grid", [20, 28])
@torch.no_grad()
def test_encoder_matches_the_stock_one_however_it_is_cut(grid, piece):
    network = seeded_sam(EncoderShape(24, 3, 3, (1,), grid)).image_encoder
    image = torch.randn(1, 3, 16 * grid, 16 * grid, generator=torch.Generator().manual_seed(0))
    expected = network(image)[0]
    torch.testing.assert_close(Encoder(network, torch.float32)(image, piece), expected)


@torch.no_grad()
def test_decoder_matches_the_stock_one_on_weights_with_no_structure():
    torch.manual_seed(0)
    sam = build_sam(SAM_SHAPE)
    for parameter in sam.mask_decoder.parameters():
        parameter += 0.05 * torch.randn_like(parameter)
    embedding, points = torch.randn(256, 16, 16), 256 * torch.rand(5, 2)
    prompts = sam.prompt_encoder((points[:, None], torch.ones(5, 1)), None, None)
    positions = sam.prompt_encoder.get_dense_pe()
    logits, scores = sam.mask_decoder(embedding[None], positions, *prompts, True)

    decoder = Decoder(sam, torch.float32)
    tokens, image = decoder.attend(decoder.prepare(embedding), points)
    close = {"atol": 1e-4, "rtol": 1e-4}
    torch.testing.assert_close(decoder.predicted_iou(tokens), scores, **close)
    found = decoder.logits(tokens, image, (11, 15))
    torch.testing.assert_close(found, logits[..., :44, :60], **close)


@pytest.mark.parametrize(
    ("input_size", "frame_size"),
    [((192, 256), (480, 640)), ((256, 77), (33, 10)), ((1, 256), (1, 300))],
)
def test_enlarging_in_one_step_matches_the_stock_two(input_size, frame_size):
    logits = torch.randn(2, 64, 64, generator=torch.Generator().manual_seed(0))
    expected = small_sam().postprocess_masks(logits[None], input_size, frame_size)[0]
    enlarge = Enlarger(16, input_size, frame_size, "cpu")
    visible = logits[:, : 4 * enlarge.cells[0], : 4 * enlarge.cells[1]]
    torch.testing.assert_close(enlarge(visible), expected, atol=1e-4, rtol=0)


def test_the_receiver_needs_only_the_feature(sam_file):
    source, receiver = spec(sam_file).build("cpu"), spec(sam_file).build("cpu")
    feature = source.encode(FRAME)
    sent = feature.data.tobytes()
    assert (feature.data.dtype, len(sent)) == (np.float32, 256 * 16 * 16 * 4)
    receiver.encode(FRAME[::-1])
    received = Feature(np.frombuffer(sent, np.float32).reshape(256, 16, 16), (240, 320))
    assert_same_masks(receiver.decode(received), source.decode(feature))
    with pytest.raises(InputError, match="did not come from this SAM"):
        receiver.decode(Feature(np.zeros((256, 64, 64), np.float32), (240, 320)))


UNFILTERED = {"pred_iou_thresh": 0, "stability_score_thresh": 0, "points_per_side": 3}


@pytest.mark.parametrize("precision", ["bf16", "fp16"])
def test_half_precision_stays_close(sam_file, precision):
    exact = segment(sam_file, **UNFILTERED).masks.any(0)
    half = segment(sam_file, precision=precision, **UNFILTERED).masks.any(0)
    assert 0.95 < (half & exact).sum() / (half | exact).sum() < 1


def test_a_coarser_feature_loses_more_of_the_masks(sam_file):
    model = spec(sam_file, **UNFILTERED).build("cpu")
    feature = model.encode(FRAME)
    exact = model.decode(feature).any(0)
    wrong = [
        (model.decode(transmit(feature, precision)[0]).any(0) != exact).mean()
        for precision in ("fp32", "fp16", "int8")
    ]
    assert 0 == wrong[0] <= wrong[1] < wrong[2] < 0.01


def test_batches_shrink_after_running_out_of_memory(sam_file, monkeypatch, caplog):
    expected = segment(sam_file).masks
    attend, sizes = Decoder.attend, []

    def cramped(self, frame, points):
        sizes.append(len(points))
        if len(points) > 5:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return attend(self, frame, points)

    monkeypatch.setattr(Decoder, "attend", cramped)
    model = spec(sam_file).build("cpu")
    feature = model.encode(FRAME)
    assert_same_masks(model.decode(feature), expected)
    model.decode(feature)
    assert sizes == [16, 8] + [4] * 8
    assert "trying batches of 4" in caplog.text


def test_a_device_too_small_for_any_batch_is_reported(sam_file, monkeypatch):
    def full(*_):
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr(Encoder, "__call__", full)
    with pytest.raises(InputError, match="SAM's encoder does not fit"):
        segment(sam_file)


def test_overflow_is_not_taken_for_an_empty_frame(tmp_path):
    state = dict(small_sam().state_dict())
    name = "image_encoder.blocks.0.mlp.lin1.weight"
    torch.save(state | {name: state[name] * 1e6}, tmp_path / "large.pth")
    with pytest.raises(InputError, match="needs fp32"):
        segment(tmp_path / "large.pth", precision="fp16")


@pytest.mark.parametrize("model", SHAPES)
def test_the_three_sizes_are_the_packages_own(model):
    with torch.device("meta"):
        stock = sam_model_registry[model]()
    ours = build_sam(SHAPES[model], encoder_device="meta")
    assert repr(ours) == repr(stock)
    assert sam_checkpoint._encoder_shape(stock.state_dict()) == SHAPES[model]
    assert ours.pixel_mean.flatten().tolist() == pytest.approx([123.675, 116.28, 103.53])


def test_a_checkpoint_of_another_size_is_refused(tmp_path, sam_file):
    with torch.device("meta"):
        shapes = sam_model_registry["vit_b"]().state_dict()
    path = tmp_path / "base.pth"
    torch.save({name: torch.zeros(1).expand(like.shape) for name, like in shapes.items()}, path)
    with pytest.raises(InputError, match=r"base\.pth: holds vit_b, but segmenter\.model is vit_l"):
        configured("segmenter/sam", weights=path).build("cpu")
    assert configured("segmenter/sam", weights=path, model="vit_b").build("cpu")
    with pytest.raises(InputError, match=r"segmenter\.custom_encoder=true"):
        configured("segmenter/sam", weights=sam_file).build("cpu")


def test_other_weights_are_refused(tmp_path):
    incomplete = dict(small_sam().state_dict())
    del incomplete["mask_decoder.iou_token.weight"]
    for content in (incomplete, {"model": {}}, torch.zeros(3), {"image_encoder.pos_embed": 1}):
        torch.save(content, tmp_path / "other.pth")
        with pytest.raises(InputError, match=r"other\.pth: is not a checkpoint of the original"):
            spec(tmp_path / "other.pth").build("cpu")


def test_benchmark_compares_with_the_stock_generator(sam_file, capsys, monkeypatch):
    monkeypatch.delenv("AOI_REFERENCE_DATA", raising=False)
    benchmark.main(
        ["--json", "--checkpoint", str(sam_file), "--points-per-side", "4", "--emulated"]
    )
    results = json.loads(capsys.readouterr().out)
    assert {"speedup_fp32", "speedup_bf16", "pixel_agreement_bf16"} <= results.keys()
    assert results["image"] == "generated"
    assert results["pixel_agreement"] >= 0.999
    assert results["masks_surviving"] == results["stock_masks"] > 0


def test_masks_can_be_taken_a_few_at_a_time(sam_file, monkeypatch):
    monkeypatch.setattr("pipeline.models.sam.segmenter.BATCH_PIXELS", 2 * 240 * 320)
    model = spec(sam_file).build("cpu")
    feature = model.encode(FRAME)
    batches = list(model.iter_masks(feature))
    assert len(batches) > 1
    assert max(map(len, batches)) == 2
    assert np.array_equal(np.concatenate(batches), model.decode(feature))


@pytest.mark.parametrize("cell", [(0, 0), (12, 13), (25, 38), (47, 63)])
def test_nothing_exceeds_the_level_outside_the_enlarged_part(cell):
    logits = torch.full((1, 64, 64), -1.01)
    logits[0, *cell] = 50
    enlarge = Enlarger(16, (192, 256), (240, 320), "cpu")
    whole, (part, left, top) = enlarge(logits), enlarge.above(logits, -1)
    assert part.numel() < whole.numel() / 4
    assert (part > -1).sum() == (whole > -1).sum()
    assert torch.equal(bounding_boxes(part, left, top), bounding_boxes(whole))


@torch.no_grad()
def test_decoder_stays_exact_where_large_updates_nearly_cancel():
    """Its norms come from sums of products, which lose more to cancellation than sums do."""
    torch.manual_seed(0)
    sam = build_sam(SAM_SHAPE)
    for layer in sam.mask_decoder.transformer.layers:
        write = layer.cross_attn_image_to_token
        write.v_proj.bias += 30 * torch.randn(128)
        write.out_proj.bias -= write.out_proj.weight @ write.v_proj.bias
        layer.norm4.weight *= torch.randn(256).exp()
    embedding, points = 0.2 * torch.randn(256, 16, 16), 256 * torch.rand(3, 2)
    prompts = sam.prompt_encoder((points[:, None], torch.ones(3, 1)), None, None)
    logits, _ = sam.mask_decoder(embedding[None], sam.prompt_encoder.get_dense_pe(), *prompts, True)
    decoder = Decoder(sam, torch.float32)
    found = decoder.logits(*decoder.attend(decoder.prepare(embedding), points), (16, 16))
    assert (found - logits).abs().max() < 1e-3 * logits.std()
