"""A study with a zoom says what that costs on its own footage."""

from pathlib import Path

import pytest
import torch

from pipeline.disk import read_json
from pipeline.models.sam.checkpoint import build_sam
from pipeline.stages.steps import health, zoom
from tests.labels.study import SIZE, run_stages, write_road
from tests.models.small import SAM_SHAPE
from tests.project.conftest import new_folder  # noqa: F401

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("new_folder")
def test_a_zoom_that_changes_the_masks_is_warned_of_and_measured_once(monkeypatch):
    torch.manual_seed(0)
    torch.save(build_sam(SAM_SHAPE).state_dict(), "noise.pth")
    write_road(Path("road/a.avi"))
    given = "videos.path=road videos.limit=20 tasks=[segmentation] max_age=2 segmenter=sam"
    given += " segmenter.weights=noise.pth segmenter.custom_encoder=true segmenter.prompts=boxes"
    run_stages([*given.split(), f"segmenter.zoom={64 / max(SIZE)}"])
    record = Path("data/features/provenance.json")
    found = read_json(record)["zoom"]
    # This network's masks are noise, so two inputs share little.
    assert found["frames"] == 3 and 20 < found["loss"] <= 100
    [warning] = health._zoom_cost()
    assert f"{found['loss']:.1f} points" in warning.seen and "zoom=null" in warning.advice

    monkeypatch.setattr(zoom, "zoom_loss", lambda *_: pytest.fail("measured again"))
    run_stages([*given.split(), f"segmenter.zoom={64 / max(SIZE)}"])
    assert read_json(record)["zoom"] == found
