"""A model's key follows the files that are loaded, and shards under its earlier key still serve."""

import json
from dataclasses import replace

import pytest

from benchmarks.models import CONF
from pipeline.features.plan import plan
from pipeline.features.shards import write_shard
from pipeline.models.spec import weights_digest
from pipeline.project.compose import compose_params
from pipeline.sources.video import Video
from pipeline.study.extraction import extraction_of, keeping_shards
from pipeline.study.models import fetch_model
from pipeline.study.validation import validate

pytest.importorskip("transformers", reason="the detr extra is not installed")


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "tuned").mkdir()
    for name in ("config.json", "preprocessor_config.json", "model.safetensors"):
        (folder / name).write_text("{}")
    return folder


@pytest.fixture
def settings(folder, tmp_path):
    chosen = ["detector=detr", f"detector.weights={folder}", f"cache={tmp_path}", "tasks=[traffic]"]
    return validate(compose_params(CONF, chosen))


def test_only_what_is_loaded_counts(folder, settings):
    first = fetch_model(settings, "detector").fingerprint()
    (folder / "checkpoint-9").mkdir()
    for name in ("README.md", "results.json", "pytorch_model.bin", "checkpoint-9/config.json"):
        (folder / name).write_text("unused")
    assert fetch_model(settings, "detector").fingerprint() == first
    (folder / "model.safetensors").write_text("other weights")
    assert fetch_model(settings, "detector").fingerprint() != first


@pytest.mark.parametrize("pads", [False, True])
def test_shards_under_the_earlier_key_serve_unless_their_boxes_were_wrong(folder, settings, pads):
    processor = {"pad_size": {"height": 480, "width": 480} if pads else None}
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    videos = [Video("road", folder / "road.mp4", "0" * 64, 10, 320, 240, 10.0)]
    model = fetch_model(settings, "detector")
    assert keeping_shards(settings, videos, {"detector": model}) == {"detector": model}
    released = replace(model, weights_sha256=weights_digest(folder))
    [[task]] = plan(videos, extraction_of(settings, None, released), settings.cache_folder)
    write_shard(task.boxes, {})
    chosen = keeping_shards(settings, videos, {"detector": model})["detector"]
    assert chosen == (model if pads else released)
