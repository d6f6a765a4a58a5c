"""Changing a study's settings: by `dvc exp run -S`, and with overrides that are kept."""

import re
from pathlib import Path

import pytest
from dvc.exceptions import InvalidArgumentError
from dvc.utils.hydra import compose_and_dump
from hydra._internal.hydra import Hydra

from pipeline import InputError, Study
from pipeline.cli import main
from pipeline.project import experiments, warm
from pipeline.project.compose import compose_params, leaves
from pipeline.settings.params import read_params, write_params
from tests.project.harness import edit

FOOTAGE = "videos=local videos.path=clips"


@pytest.fixture
def experiment(new_folder, monkeypatch):
    """DVC's own function writes params.yaml, as it does for `dvc exp run -S`."""
    (new_folder / "clips").mkdir()
    monkeypatch.setattr(Hydra, "compose_config", Hydra.compose_config)
    experiments.register()

    def run(study, overrides, by_hand=lambda: None):
        with monkeypatch.context() as patch:
            patch.setattr(Hydra, "compose_config", experiments._COMPOSE)
            write_params(compose_params(Path("conf"), study.split()))
        by_hand()
        conf = str(new_folder / "conf")
        compose_and_dump("params.yaml", conf, None, "config", conf, overrides.split())
        Hydra.compose_config = experiments._COMPOSE
        return read_params()

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "overrides", "whole"),
    [
        (f"{FOOTAGE} ~synthetic.fig3a seed=2", "seed=3 tasks=[detection] ~synthetic.fig3a", None),
        (FOOTAGE, "paper_figures=false", None),
        ("paper_figures=false max_age=9", "paper_figures=true", None),
        (f"{FOOTAGE} profile=vehicles", "detector=yolov8 adapt.teacher=detr", None),
        (f"{FOOTAGE} max_age=9", "profile=paper", None),
        ("traffic=table_1", "traffic=converged", ""),
        (f"{FOOTAGE} videos.limit=500", "videos=ngsim", "videos=ngsim videos.limit=500"),
        ("detector=yolov8 detector.confidence=0.3", "detector=detr", "detector=detr"),
    ],
)
def test_an_experiment_is_the_run_with_both_sets_of_overrides(experiment, study, overrides, whole):
    params = experiment(study, overrides)
    both = dict.fromkeys(f"{study} {overrides}".split() if whole is None else whole.split())
    assert params == compose_params(Path("conf"), list(both))


def test_edits_by_hand_stay_and_what_is_watched_follows_them(experiment):
    def by_hand():
        Path("${b} 1").mkdir()
        edit(Path("params.yaml"), "path: clips", "path: ${b} 1")
        edit(Path("params.yaml"), "discount: 0.9", "discount: 0.5")
        before.update(leaves(read_params()))

    before = {}
    after = dict(leaves(experiment(FOOTAGE, "max_age=20", by_hand)))
    assert after == before | {"max_age": 20, "watch.videos": "${b} 1"}


@pytest.mark.slow
def test_an_experiment_may_name_a_task_that_is_newer_than_the_study(experiment):
    def by_hand():
        Path("conf/task/mine.yaml").write_text("_target_: pipeline.tasks.detection.Detection\n")

    assert list(experiment("", "tasks=[mine]", by_hand)["watch"]["tasks"]) == ["mine"]


def test_a_wrong_setting_is_named_before_an_experiment_is_queued(experiment):
    with pytest.raises(InvalidArgumentError, match="did you mean max_age"):
        experiment("", "max_ag=3")


@pytest.mark.slow
def test_kept_overrides_begin_every_run_until_they_are_replaced(new_folder, capsys):
    Path("clips").mkdir()
    assert main(["run", "--params-only", "--keep", *FOOTAGE.split(), "max_age=9"]) == 0
    Study().configure("videos=local", "seed=4")
    assert read_params() == compose_params(Path("conf"), f"{FOOTAGE} max_age=9 seed=4".split())
    Study().configure("videos=generated", keep=True)
    assert read_params() == compose_params(Path("conf"), ["max_age=9"])
    assert "clips" not in Path("conf/kept.yaml").read_text()
    assert "leaves your footage" not in capsys.readouterr().err
    Path("conf/kept.yaml").write_text("max_age: 3\n")
    with pytest.raises(InputError, match="a list of KEY=VALUE"):
        Study().configure()


def test_a_run_says_that_it_leaves_the_footage_for_the_demo(new_folder, capsys):
    Path("clips").mkdir()
    assert main(["run", "--params-only", *FOOTAGE.split()]) == 0
    assert main(["run", "--params-only", "max_age=20"]) == 0
    assert f"give `{FOOTAGE}` again, with --keep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("last", "overrides", "advice"),
    [
        ("profile=paper", "max_age=20", ["profile=paper videos=ngsim"]),
        ("profile=paper", "profile=demo", []),
        ("profile=published", "max_age=20", []),
    ],
)
def test_the_way_back_to_the_footage_includes_its_profile(
    new_folder, capsys, last, overrides, advice
):
    write_params(compose_params(Path("conf"), [last]))
    assert main(["run", "--params-only", overrides]) == 0
    assert re.findall("give `(.*?)` again", capsys.readouterr().err) == advice


def test_plain_dvc_refuses_an_edit_that_would_leave_footage_unwatched(
    new_folder, monkeypatch, capsys
):
    for name in ("clips", "others"):
        Path(name).mkdir()
    Study().configure(*FOOTAGE.split())
    edit(Path("params.yaml"), "path: clips", "path: others")
    monkeypatch.setenv("DVC_STAGE", "fetch-videos")
    assert main(["stage", "fetch", "videos"]) == 1
    assert "watch.videos in params.yaml no longer follows" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("dvc.__version__", "3.99.0"),
        ("dvc.stage.Stage.changed", lambda self, upstream, allow_missing: True),
        ("dvc.stage.decorators.rwlocked", None),
    ],
)
def test_the_warm_start_is_only_for_the_dvc_that_it_knows(monkeypatch, name, value):
    monkeypatch.setattr("dvc.__version__", "3.67.1")
    assert warm.can_start_warm()
    monkeypatch.setattr(name, value)
    assert not warm.can_start_warm()
