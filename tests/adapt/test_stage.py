"""What the stage may train on, and its place in the pipeline."""

import json
import shutil

import pytest

from benchmarks.models import CONF
from pipeline.adapt.adaptation import adapt
from pipeline.disk import sha256
from pipeline.errors import InputError
from pipeline.features.extract import estimate
from pipeline.models.spec import ModelSpec
from pipeline.project.compose import compose_params
from pipeline.settings.params import read_params
from pipeline.sources.video import FrameReader
from pipeline.stages.steps.adaptation import recipe_of, training_footage
from pipeline.study.extraction import extraction_of
from pipeline.study.frames import frames_of, held_out
from pipeline.study.models import fetched_model
from pipeline.study.validation import validate
from pipeline.study.videos import fetch_videos, fetched_videos
from tests.adapt.road import study, write_road
from tests.project.harness import QUICK, Folder


def allowed(settings):
    return [camera.allowed for camera in training_footage(settings, fetch_videos(settings))]


def test_no_held_out_frame_is_even_read(road, tmp_path, monkeypatch):
    settings = study(road, tmp_path, "videos.start=10", "adapt.steps=1")
    (video,), seen, read = fetch_videos(settings), set(), FrameReader.read_frames
    monkeypatch.setattr(
        FrameReader, "read_frames", lambda self, frames: seen.update(frames) or read(self, frames)
    )
    adapt(training_footage(settings, [video]), recipe_of(settings), tmp_path, "cpu")
    first_held_out = frames_of(settings, video)[held_out(settings, video)]
    assert min(seen) == 10 and first_held_out - 8 < max(seen) < first_held_out


def test_a_copy_of_the_study_is_held_out_too_and_other_footage_is_not(road, tmp_path):
    shutil.copytree(road, tmp_path / "footage/copy")
    write_road(tmp_path / "footage/later", range(200, 230))
    given = study(road, tmp_path, f"adapt.footage={tmp_path / 'footage'}")
    assert allowed(given) == [*allowed(study(road, tmp_path)), range(30)]


def test_part_of_a_study_video_is_refused(road, tmp_path):
    (tmp_path / "end").mkdir()
    for frame in range(100, 120):
        (tmp_path / f"end/{frame}.png").symlink_to(road / f"{frame}.png")
    with pytest.raises(InputError, match="is part of the study's video road"):
        allowed(study(road, tmp_path, f"adapt.footage={tmp_path / 'end'}"))


def test_other_ages_train_nothing_again(road, tmp_path):
    assert allowed(study(road, tmp_path, "max_age=9")) == allowed(study(road, tmp_path))


def test_settings_from_before_the_stage_ask_for_an_upgrade():
    params = compose_params(CONF, ["detector=adapted"])
    del params["adapt"], params["watch"]["adapt"]
    with pytest.raises(InputError, match="aoi upgrade"):
        validate(params)


def test_the_plain_profile_differs_from_the_papers_only_in_its_views():
    paper, plain = (compose_params(CONF, [f"profile={name}"]) for name in ("paper", "paper_plain"))
    assert paper["detector"]["views"] == "paper"
    assert plain == paper | {
        "profile": "paper_plain",
        "detector": paper["detector"] | {"views": "plain"},
    }
    specs = [ModelSpec.from_config(params["detector"]) for params in (paper, plain)]
    assert [spec.uses_attention for spec in specs] == [True, False]
    # The first release knew no `views`, and its shards are keyed without it.
    assert ["views" in spec.fingerprint()["options"] for spec in specs] == [False, True]


def test_small_vehicles_suits_each_detector_and_yields_to_an_override():
    def detector(*overrides):
        return validate(compose_params(CONF, ["profile=small_vehicles", *overrides])).detector

    assert detector()["max_side"] == 640
    assert detector("detector=detr")["short_side"] == 800
    assert detector("detector=detr", "detector.short_side=500")["short_side"] == 500


@pytest.mark.slow
def test_the_pipeline_extracts_with_what_the_stage_trained(tmp_path, monkeypatch):
    folder = Folder.create(tmp_path / "study")
    write_road(folder.path / "road", range(150))
    given = ["videos=local", "videos.path=road", "videos.limit=150", "frames_per_slot=1"]
    given += ["detector=adapted", "detector.input_size=128", "adapt.steps=2", "device=cpu"]
    folder.run(*QUICK, *given, "--params-only")
    folder.call("dvc", "repro", "extract")
    data = folder.path / "data"
    record = json.loads((data / "adapt/adapt.json").read_text())
    assert record["sha256"] == sha256(data / "adapt/detector.pt")
    assert record["input_size"] == 128 and record["cameras"]["road"]["last_frame"] < 120
    monkeypatch.chdir(folder.path)
    settings = validate(read_params())
    detector = fetched_model(settings, "detector")
    assert detector.weights_sha256 == record["sha256"]
    work = estimate(
        fetched_videos(), extraction_of(settings, None, detector), settings.cache_folder
    )
    assert work.cached_frames == 150
    assert (data / "adapt/teacher.jpg").stat().st_size
