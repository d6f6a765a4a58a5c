import dataclasses
import re
import shutil
import subprocess

import pytest
import yaml
from ruamel.yaml import YAML

from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.project.compose import choices_of, compose_params, leaves, read_yaml
from pipeline.settings.base import Section
from pipeline.settings.executors import Slurm
from pipeline.settings.params import read_params, write_params
from pipeline.settings.schema import Settings
from pipeline.settings.training import TABLE_1, Training
from pipeline.sources.ngsim import PAPER_VIDEOS
from pipeline.study.freshness import _unused_settings
from pipeline.study.specs import model_spec
from pipeline.study.systems import system_at
from pipeline.study.validation import validate
from pipeline.study.watched import code_run
from tests.project import reference
from tests.project.harness import CHECKOUT


def settings_for(*overrides):
    return validate(compose_params(CHECKOUT / "conf", overrides))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    assert main(["init", str(tmp_path / "project")]) == 0
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"


def test_the_committed_params_are_the_composed_defaults():
    # The working copy changes with every `aoi run`, so ask git.
    staged = subprocess.run(["git", "show", ":params.yaml"], cwd=CHECKOUT, capture_output=True)
    if staged.returncode:
        pytest.skip("this is not a git checkout")
    assert YAML(typ="safe").load(staged.stdout) == compose_params(CHECKOUT / "conf")


def test_the_paper_profile_follows_the_text():
    paper = settings_for("profile=paper")
    assert tuple(paper.videos.names) == PAPER_VIDEOS
    assert model_spec(paper, "segmenter").download().file == "sam_vit_l_0b3195.pth"
    assert model_spec(paper, "detector").download().name == "yolov8x.pt"
    assert (paper.max_age, paper.frames_per_slot) == (100, 2)
    assert dataclasses.asdict(paper.traffic) == dataclasses.asdict(TABLE_1)
    assert (system_at(paper, "fig4b", 2).compute, system_at(paper, "fig4c", 2).compute) == (2, 1)


def test_the_classes_give_hydra_their_defaults():
    settings = settings_for("executor=slurm")
    assert dataclasses.asdict(settings.traffic) == dataclasses.asdict(Training())
    assert dataclasses.asdict(settings.executor) == dataclasses.asdict(Slurm()) | {"setup": []}
    stated = yaml.safe_load((CHECKOUT / "conf/config.yaml").read_text())
    fields = Settings.model_fields.items()
    assert [n for n, field in fields if isinstance(field.default, Section) and n in stated] == []


def test_a_new_folder_holds_only_overrides_which_a_profile_beats(folder):
    (config,) = (folder / "conf").rglob("*.yaml")
    assert compose_params(config.parent) == compose_params(CHECKOUT / "conf")
    config.write_text(config.read_text().replace("# - override", "- override") + "max_age: 50\n")
    params = compose_params(config.parent, ["profile=small_vehicles"])
    assert (params["max_age"], params["detector"]["input_size"]) == (50, 1280)
    assert compose_params(config.parent, ["profile=published"])["max_age"] == 20


def test_an_override_beats_the_profile():
    settings = settings_for("profile=paper", "videos=generated", "detector=motion", "max_age=7")
    assert (settings.videos.source, settings.max_age) == ("generated", 7)
    assert settings.detector["_target_"].endswith("MotionDetector")
    assert settings.segmenter["_target_"].endswith("SamSegmenter")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("max_agee=5", "no setting max_agee; did you mean max_age"),
        ("+max_agee=5", "no setting max_agee"),
        ("scheduler.discont=0.5", "did you mean scheduler.discount"),
        ("videos.path=clips", "no setting videos.path"),
        ("+traffic.speed=1", "no setting traffic.speed"),
        ("+executor.speed=1", "no setting executor.speed"),
        ("~scheduler.horizon", "scheduler.horizon is missing"),
        ("max_age=0", "max_age=0: it should be greater"),
        ("max_age=2.5", "max_age=2.5"),
        ("max_age=true", "max_age=true"),
        ("max_age=1,2", "several values"),
        ("max_age", "cannot read the override"),
        ("seed=${nowhere}", "nowhere"),
        ("version=2", "upgrade aoi-curves"),
        ("profile=papr", "profile is one of demo, paper, .*published"),
        ("videos=local", "videos.path needs a value"),
        ("videos.width=3", "videos.width=3"),
        ("videos.step=3", "videos.step=3 has to divide frames_per_slot=2"),
        ("videos=ngsim videos.names=[sb-camera9]", "no NGSIM video 'sb-camera9'"),
        ("videos=ngsim videos.count=0", "videos.count"),
        ("published.path=curves", "only read with profile=published"),
        ("profile=published feature.channel_bytes=9", "feature.channel_bytes"),
        ("feature.precision=fp8", "feature.precision"),
        ("feature.precision=int8", "feature.precision=int8: .* not floating point"),
        ("segmenter=sam segmenter.points_per_side=0", "segmenter.points_per_side"),
        ("mirrors.detector.url=http://127.0.0.1/x", "downloads no checkpoint"),
        ("traffic.epochs=0", "traffic.epochs"),
        ("traffic.split=shuffled", "traffic.split"),
        ("device=gpu", "device="),
        ("executor.workers=0", "executor.workers"),
        ("executor=slurm executor.minutes=x", "executor.minutes"),
        ("scheduler.discount=1.5", "scheduler.discount=1.5"),
        ("scheduler.discount=nan", "scheduler.discount"),
        ("scheduler.policies=[mgf,bset]", "scheduler.policies: there is no 'bset'"),
        ("scheduler.policies=[mgf,mgf]", "mgf appears twice"),
        ("scheduler.policies=[plan] scheduler.delivery=0.5", "plan .* does not apply"),
        ("scheduler.videos=3", "scheduler.videos=3"),
        ("scheduler.horizon=100000 scheduler.runs=10000", "limit"),
        ("measured.fig4b.sources=4", "priority: the system has no source 5"),
        ("measured.fig4b.values=[2,0]", "measured.fig4b.values.1=0"),
        ("measured.fig4b.curves=[linear]", "measured.fig4b.curves"),
        ("+measured.fig4b.channels=3", "is what the sweep varies"),
        ("measured.fig4c.values=[100000]", "200,000 tasks, over the limit"),
        ("replay.sweep=fig3a", "replay.sweep"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(overrides, message):
    with pytest.raises(InputError, match=message):
        settings_for(*overrides.split())


@pytest.mark.parametrize(
    "name", ["my clips", "vidéos", "$HOME", "${seed}", "a,b=(c)[d]", "2024", "it's", "1e3", "x\\y"]
)
def test_a_path_is_taken_as_typed(folder, name):
    (folder / name).mkdir()
    assert main(["run", "--params-only", "videos=local", f"videos.path={name}"]) == 0
    params = read_params()
    assert validate(params).videos.path == params["watch"]["videos"] == name


@pytest.mark.parametrize("name", ["vidéos", "a,b", "2024"])
def test_the_path_of_masks_is_taken_as_typed(folder, name):
    (folder / name).mkdir()
    assert main(["run", "--params-only", f"labels.masks={name}"]) == 0
    assert read_params()["labels"]["masks"] == name


def test_a_task_may_have_its_own_options_called_send_and_receiver(folder):
    (folder / "my_sender.py").write_text(
        "from pipeline.tasks.traffic import TrafficPrediction\n"
        "class Mine(TrafficPrediction):\n"
        "    def __init__(self, send, receiver): ...\n"
    )
    config = "{_target_: my_sender.Mine, send: 3, receiver: [1, 2]}"
    (folder / "conf/task/mine.yaml").write_text(config)
    assert main(["run", "--params-only", "tasks=[mine]"]) == 0
    params = read_params()
    assert code_run(params)["curve-mine"] == ["my_sender.Mine"]
    assert "send.output" not in _unused_settings(params)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("max_age=0", "max_age"),
        ("videos=local videos.path=nowhere", "videos.path=nowhere: there is no such file"),
        ("segmenter=sam segmenter.weights=sam.pth", "segmenter.weights=sam.pth: there is no such"),
        ("device=cuda:99", "device=cuda:99"),
    ],
)
def test_a_refused_run_changes_nothing(folder, capsys, overrides, message):
    before = (folder / "params.yaml").read_bytes()
    assert main(["run", "--params-only", *overrides.split()]) == 1
    assert message in capsys.readouterr().err
    assert (folder / "params.yaml").read_bytes() == before


def test_a_stage_refuses_an_edited_params_file_before_it_works(folder, capsys):
    params = read_params()
    params["scheduler"]["discount"] = 2
    write_params(params)
    assert main(["stage", "fetch", "videos"]) == 1
    assert "scheduler.discount=2" in capsys.readouterr().err
    assert not (folder / ".cache").exists()


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_conf_file_that_is_not_utf8_is_named(folder, capsys, encoding):
    sweeps = (CHECKOUT / "conf/sweeps.yaml").read_text()
    (folder / "conf/sweeps.yaml").write_text(f"# Réglages\n{sweeps}", encoding)
    assert main(["run", "--params-only"]) == 1
    assert "conf/sweeps.yaml is not UTF-8" in capsys.readouterr().err


def test_run_outside_a_pipeline_folder_points_to_init(folder, capsys):
    shutil.rmtree(folder / "conf")
    assert main(["run"]) == 1
    assert "aoi init" in capsys.readouterr().err


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "dvc.yaml").write_text("mine")
    assert main(["init", str(tmp_path)]) == 1
    assert "already holds dvc.yaml" in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["dvc.yaml"]
    assert (tmp_path / "dvc.yaml").read_text() == "mine"


def test_the_reference_tables_are_current_and_every_row_has_a_meaning():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.current_page(), "run `python -m tests.project.reference`"
    assert re.findall(r"^\| `(\S+)` .*\| +\|$", page, re.M) == []


def test_every_option_of_every_choice_is_documented():
    """In code on a page of the manual, or by a comment beside or above it in conf/."""
    manual = "".join(page.read_text(encoding="utf-8") for page in CHECKOUT.glob("docs/*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.+?`", manual, re.S))))
    params = compose_params(CHECKOUT / "conf", ["executor=slurm"])
    nested = (*reference.SWEEPS, "traffic.", "executor.")
    names = {name for name, _ in leaves(params) if name.startswith(nested)} - {"executor.kind"}
    for group in ("segmenter", "detector", "teacher", "task", "send"):
        for choice, file in choices_of(group, CHECKOUT / "conf").items():
            names |= {f"{group}.{choice}.{name}" for name in read_yaml(file)}
            commented = re.findall(r"^#.*\n(\w+):|^(\w+):.* #", file.read_text("utf-8"), re.M)
            words |= {above or beside for above, beside in commented}
    missing = sorted(n for n in names if n.rpartition(".")[2] not in words | {"defaults"})
    assert not missing, " ".join(missing)
