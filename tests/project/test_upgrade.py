"""Folders that the earlier releases made, with those releases' own code."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
import yaml

from pipeline import Study
from pipeline.api.workdir import inside
from pipeline.cli import main
from pipeline.project import template
from pipeline.project.compose import compose_params, leaves
from pipeline.project.folder import link_packages
from pipeline.settings.params import read_params, write_params
from pipeline.settings.schema import Adapt
from tests.project.harness import CHECKOUT, SMALL, Folder, edit, lend_kernels, stages_run

FIRST, SECOND, THIRD = "0eb1276", "35eea99", "69be59f"
OWN_STAGE = "  mine:\n    cmd: cp data/curves.csv mine.csv\n    deps: [data/curves.csv]\n\nplots:"

pytestmark = pytest.mark.slow
each_release = pytest.mark.parametrize("blank", [FIRST, SECOND, THIRD], indirect=True)


@pytest.fixture(scope="module")
def blanks():
    return {}


@pytest.fixture
def blank(request, blanks, tmp_path_factory):
    """Made once for each release."""
    release = getattr(request, "param", FIRST)
    if release not in blanks:
        archive = subprocess.run(["git", "archive", release], cwd=CHECKOUT, capture_output=True)
        if archive.returncode:
            pytest.skip(f"this checkout lacks commit {release}")
        work = tmp_path_factory.mktemp("release")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(work / "code", filter="data")
        blanks[release] = Folder.create(work / "study", PYTHONPATH=str(work / "code"))
    return blanks[release]


@pytest.fixture
def old(blank, tmp_path, monkeypatch):
    """The working directory, with the commands of its release."""
    monkeypatch.chdir(blank.copy(tmp_path / "study").path)
    return Folder(Path.cwd(), blank.variables)


def shards(folder):
    """One that is written again gets a new inode. Using one changes its time."""
    files = (folder.path / ".cache/shards").rglob("*.shard")
    return {file: file.stat().st_ino for file in files}


def study_files():
    return template.read_files(Path(), *template.NAMES, "params.yaml", ".aoi")


def test_the_record_of_the_first_template_is_what_that_release_gave(blank):
    assert template.given_template(blank.path) == template.read_files(blank.path, *template.NAMES)


@each_release
def test_a_study_keeps_its_curves_and_shards_before_and_after_an_upgrade(old, request):
    lend_kernels(Path(old.variables["PYTHONPATH"]))
    edit(Path("dvc.yaml"), "\nplots:", f"\n{OWN_STAGE}")
    old.run("--params-only", *SMALL)
    old.call("dvc", "repro", "curves")
    old.commit()
    curves, extracted = old.tables()["curves.csv"], shards(old)
    # As pip replaces the code at which the links point.
    link_packages(Path())
    new = Folder(old.path, {"PYTHONPATH": str(CHECKOUT)})

    def answer():
        return Study().capacity("1 Mbit/s", {"segmentation": 60}).cameras

    def run_both_ways(is_stale=True):
        assert ("extract" in stages_run(new.call("dvc", "repro", "extract"))) == is_stale
        output = new.run(*SMALL)
        assert ({"curves", "replay", "report"} if is_stale else {"report"}) <= stages_run(output)
        assert "up to date" in new.call("dvc", "repro")
        assert new.tables()["curves.csv"] == Path("mine.csv").read_bytes() == curves
        assert shards(new) == extracted != {}
        return output

    cameras = answer()  # of the results as that release left them
    assert "`aoi upgrade`" in run_both_ways()
    assert new.call("git", "diff", "--name-only", "--", *template.NAMES) == ""
    assert "dvc.yaml: merged with your edits" in new.call("aoi", "upgrade")
    assert answer() == cameras > 0
    # The third release's dvc.yaml already has today's extract, curves and replay stages.
    is_stale = request.node.callspec.params["blank"] != THIRD
    assert "`aoi upgrade`" not in run_both_ways(is_stale)
    assert answer() == cameras and Study().metrics
    new.commit()
    assert not {"pipeline", "scheduler"} & set(new.call("git", "ls-files").split())
    assert "up to date" in new.call("aoi", "upgrade")


@each_release
def test_an_untouched_folder_becomes_a_new_one(old):
    # The one default that has changed. params.yaml keeps its values.
    kept = [f"adapt.steps={adapt['steps']}"] if (adapt := read_params().get("adapt")) else []
    assert main(["upgrade"]) == 0
    assert template.read_files(Path(), *template.NAMES) == template.installed_template()
    assert read_params() == compose_params(CHECKOUT / "conf", kept)


@pytest.mark.parametrize(
    "overrides",
    [
        "profile=paper executor=slurm detector.confidence=0.3 ~synthetic.fig3a",
        "profile=published",
        "videos=local videos.path=${seed} detector=detr",
    ],
)
def test_params_keep_every_value_and_gain_what_a_new_run_would_have(old, overrides):
    Path("${seed}").mkdir()
    old.run("--params-only", *overrides.split())
    before = dict(leaves(read_params() | {"watch": {}}))
    assert main(["upgrade"]) == 0
    after = dict(leaves(read_params()))
    assert {name: after[name] for name in before} == before
    assert after.keys() == dict(leaves(compose_params(Path("conf"), overrides.split()))).keys()


@pytest.mark.parametrize("blank", [FIRST, SECOND], indirect=True)
def test_edits_and_files_of_ones_own_are_kept(old):
    config = Path("conf/config.yaml")
    edit(config, "resamples: 1000", "resamples: 500  # enough here")
    edit(config, "discount: 0.9", "discount: 0.8")
    edit(config, "seed: 0\nmax_age", "seed: 3\nmax_age")
    edit(config, "- executor: local", "- executor: slurm")
    edit(config, "- profile: demo", "- profile: mine")
    edit(Path("conf/executor/slurm.yaml"), "partition: null", "partition: gpu  # ours")
    edit(Path("conf/segmenter/sam.yaml"), "points_per_side: 32", "points_per_side: 16")
    Path("conf/profile/mine.yaml").write_text("# @package _global_\nprofile: mine\nseed: 7\n")
    edited = config.read_text()
    assert main(["upgrade"]) == 0
    same = "resamples=500 scheduler.discount=0.8 seed=7 executor=slurm executor.partition=gpu"
    same += " segmenter=sam segmenter.points_per_side=16"
    expected = compose_params(CHECKOUT / "conf", same.split()) | {"profile": "mine"}
    assert compose_params(Path("conf"), ["segmenter=sam"]) == expected
    own = yaml.safe_load(config.read_text())
    assert own.keys() == {"defaults", "hydra", "resamples", "scheduler", "seed"}
    assert own["scheduler"] == {"discount": 0.8}
    assert "# enough here" in config.read_text()
    assert "# ours" in Path("conf/executor/slurm.yaml").read_text()
    assert Path(".aoi/backups/1/conf/config.yaml.old").read_text() == edited


def test_a_folder_with_only_overrides_gains_a_later_releases_settings(new_folder, capsys):
    earlier = template.installed_template()
    earlier["dvc.yaml"] = earlier["dvc.yaml"].replace(", sampling.tolerance", "")
    template.write_files(earlier, new_folder)
    template.record_template(earlier, new_folder)
    params = read_params()
    write_params({name: value for name, value in params.items() if name != "sampling"})
    assert main(["run", "--params-only", "sampling.tolerance=1"]) == 1
    assert "`aoi upgrade`" in capsys.readouterr().err
    assert main(["upgrade"]) == 0
    assert template.read_files(Path(), *template.NAMES) == template.installed_template()
    assert read_params() == params


def test_a_conflict_is_shown_and_changes_nothing_until_it_is_settled(old, capsys):
    edit(Path("dvc.yaml"), "cmd: aoi stage traffic", "cmd: nice aoi stage traffic")
    before = study_files()
    assert main(["upgrade"]) == 1
    assert "nice aoi stage traffic" in capsys.readouterr().out
    assert main(["upgrade"]) == 1
    assert study_files() == before

    settled = template.installed_template()["dvc.yaml"].replace(
        "aoi stage curve ", "nice aoi stage curve "
    )
    Path("dvc.yaml.merge").write_text(settled)
    assert main(["upgrade"]) == 0
    assert Path("dvc.yaml").read_text() == settled
    assert not Path("dvc.yaml.merge").exists()


def test_a_dry_run_writes_nothing(old, capsys):
    before = study_files()
    assert main(["upgrade", "--dry-run"]) == 0
    assert "dvc.yaml: updated" in capsys.readouterr().out
    assert study_files() == before


@pytest.mark.parametrize("override", ["sampling.share=0.1", "+sampling.share=0.1"])
def test_a_setting_that_the_folder_lacks_points_to_upgrade(old, capsys, override):
    assert main(["run", "--params-only", override]) == 1
    assert "`aoi upgrade` adds what it lacks" in capsys.readouterr().err


@each_release
@pytest.mark.parametrize(
    ("override", "third_watches_it"),
    [
        ("task.segmentation.receiver=flow", True),
        ("task.segmentation.send=[h264_36]", True),
        ("scheduler.policies=[maf,my_policies:oldest]", True),
        ("+receiver.mine._target_=my_receivers.Mine", False),
    ],
)
def test_a_new_setting_is_watched_or_points_to_upgrade(
    old, request, capsys, override, third_watches_it
):
    Path("my_policies.py").write_text("def oldest(ages, problem):\n    return []\n")
    before = read_params()
    with inside(Path()):
        status = main(["run", "--params-only", override])
    if third_watches_it and request.node.callspec.params["blank"] == THIRD:
        assert status == 0
        assert bool(read_params()["watch"]["own"]["stage"]) == ("my_policies" in override)
    else:
        assert status == 1 and "`aoi upgrade`" in capsys.readouterr().err
        assert read_params() == before


@each_release
def test_an_experiment_needs_no_upgrade_to_keep_the_footage(old):
    Path("clips").mkdir()
    old.run("--params-only", "videos=local", "videos.path=clips")
    before = read_params()
    compose = "from dvc.utils.hydra import compose_and_dump as f; import sys; c = sys.argv[1]; "
    compose += "f('params.yaml', c, None, 'config', c, ['max_age=20'])"
    new = Folder(old.path, {"PYTHONPATH": str(CHECKOUT)})
    new.call(sys.executable, "-P", "-c", compose, old.path / "conf")
    assert read_params() == before | {"max_age": 20}


@pytest.mark.parametrize("blank", [THIRD], indirect=True)
def test_a_new_slot_spaces_the_videos_anew_or_points_to_upgrade(old, capsys):
    common = ["run", "--params-only", *SMALL, "max_age=2"]
    assert main(common) == main(["stage", "fetch", "videos"]) == 0
    assert main([*common, "slot_seconds=0.2"]) == 0
    assert main(["stage", "labels"]) == 1
    assert "another slot_seconds" in capsys.readouterr().err
    assert main(["upgrade"]) == 0
    stages = yaml.safe_load(Path("dvc.yaml").read_text())["stages"]
    assert "slot_seconds" in stages["fetch-videos"]["params"]
    assert main(["stage", "fetch", "videos"]) == main(["stage", "labels"]) == 0


def test_a_folder_of_a_later_release_is_refused(new_folder, capsys):
    record = yaml.safe_load(template.RECORD.read_text())
    template.RECORD.write_text(yaml.safe_dump(record | {"release": "99.0.0"}))
    assert main(["upgrade"]) == 1
    assert "release 99.0.0, which is later" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("blank", [SECOND], indirect=True)
def test_a_study_keeps_the_recipe_of_its_adapted_detector(old):
    old.run("--params-only", "detector=adapted")
    before = Adapt.model_validate(read_params()["adapt"])
    assert main(["upgrade"]) == 0
    for params in read_params(), compose_params(Path("conf"), ["detector=adapted"]):
        assert Adapt.model_validate(params["adapt"]) == before
