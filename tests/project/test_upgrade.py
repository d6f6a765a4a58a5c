"""Folders that the first release made, with that release's own code."""

import io
import random
import subprocess
import tarfile
from pathlib import Path

import pytest
import yaml

from pipeline.cli import main
from pipeline.project import template
from pipeline.project.compose import compose_params, leaves
from pipeline.project.merge import conflicts, merge
from pipeline.settings.params import read_params
from tests.project.harness import CHECKOUT, SMALL, Folder, stages_run

RELEASE = "0eb1276"
OWN_STAGE = "  mine:\n    cmd: cp data/curves.csv mine.csv\n    deps: [data/curves.csv]\n\nplots:"


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    archive = subprocess.run(["git", "archive", RELEASE], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks commit {RELEASE}")
    code = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(code, filter="data")
    return code


@pytest.fixture(scope="module")
def blank(release, tmp_path_factory):
    return Folder.create(tmp_path_factory.mktemp("old") / "study", PYTHONPATH=str(release))


@pytest.fixture(scope="module")
def study(blank, tmp_path_factory):
    folder = blank.copy(tmp_path_factory.mktemp("old") / "study")
    folder.run("--params-only", *SMALL)
    folder.call("dvc", "repro", "curves")
    folder.commit()
    return Folder(folder.path, {"PYTHONPATH": str(CHECKOUT)})


@pytest.fixture
def old(blank, tmp_path, monkeypatch):
    """The working directory."""
    monkeypatch.chdir(blank.copy(tmp_path / "study").path)
    return Folder(Path.cwd(), blank.variables)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def shards(folder):
    """One that is written again gets a new inode. Using one changes its time."""
    files = (folder.path / ".cache/shards").rglob("*.shard")
    return {file: file.stat().st_ino for file in files}


def study_files():
    return template.read_files(Path(), *template.NAMES, "params.yaml", ".aoi")


def test_the_record_of_the_first_template_is_what_that_release_gave(blank):
    assert template.given_template(blank.path) == template.read_files(blank.path, *template.NAMES)


def test_a_folder_that_was_not_upgraded_keeps_running(study, tmp_path):
    folder = study.copy(tmp_path / "study")
    before = shards(folder)
    output = folder.run(*SMALL)
    assert {"extract", "traffic", "report"} <= stages_run(output)
    assert "`aoi upgrade`" in output
    assert folder.tables()["curves.csv"] == study.tables()["curves.csv"]
    assert shards(folder) == before != {}
    assert folder.call("git", "diff", "--name-only", "--", *template.NAMES) == ""


def test_an_upgraded_study_has_the_same_curves_from_the_same_shards(study, tmp_path):
    folder = study.copy(tmp_path / "study")
    edit(folder.path / "dvc.yaml", "\nplots:", f"\n{OWN_STAGE}")
    before = shards(folder)
    assert "dvc.yaml: merged with your edits" in folder.call("aoi", "upgrade")
    assert {"extract", "curve@traffic", "report"} <= stages_run(folder.call("aoi", "repro"))
    assert (folder.path / "mine.csv").read_bytes() == study.tables()["curves.csv"]
    assert shards(folder) == before != {}
    folder.commit()
    assert not {"pipeline", "scheduler"} & set(folder.call("git", "ls-files").split())
    assert "up to date" in folder.call("aoi", "upgrade")


def test_an_untouched_folder_becomes_a_new_one(old):
    assert main(["upgrade"]) == 0
    assert template.read_files(Path(), *template.NAMES) == template.installed_template()
    assert read_params() == compose_params(CHECKOUT / "conf")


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
    before = dict(leaves(read_params()))
    assert main(["upgrade"]) == 0
    after = dict(leaves(read_params()))
    assert {name: after[name] for name in before} == before
    assert after.keys() == dict(leaves(compose_params(Path("conf"), overrides.split()))).keys()


def test_edits_and_files_of_ones_own_are_kept(old):
    edit(Path("conf/config.yaml"), "resamples: 1000", "resamples: 500  # enough here")
    Path("conf/profile/mine.yaml").write_text("# @package _global_\nprofile: mine\nseed: 7\n")
    Path("conf/detector/yolov8.yaml").unlink()
    edited = Path("conf/config.yaml").read_text()
    assert main(["upgrade"]) == 0
    params = compose_params(Path("conf"), ["profile=mine"])
    assert params == compose_params(CHECKOUT / "conf", ["resamples=500", "seed=7"]) | {
        "profile": "mine"
    }
    assert "# enough here" in Path("conf/config.yaml").read_text()
    assert not Path("conf/detector/yolov8.yaml").exists()
    assert Path(".aoi/backups/1/conf/config.yaml.old").read_text() == edited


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


def test_a_setting_that_both_sides_added_is_a_conflict(old, capsys):
    edit(Path("conf/config.yaml"), "device: auto\n", "device: auto\ntasks: [traffic]\n")
    assert main(["upgrade"]) == 1
    assert "Conflict in conf/config.yaml" in capsys.readouterr().out


def test_a_dry_run_writes_nothing(old, capsys):
    before = study_files()
    assert main(["upgrade", "--dry-run"]) == 0
    assert "dvc.yaml: updated" in capsys.readouterr().out
    assert study_files() == before


@pytest.mark.parametrize("override", ["sampling.share=0.1", "+sampling.share=0.1"])
def test_a_setting_that_the_folder_lacks_points_to_upgrade(old, capsys, override):
    assert main(["run", "--params-only", override]) == 1
    assert "`aoi upgrade` adds what it lacks" in capsys.readouterr().err


def test_a_folder_of_a_later_release_is_refused(new_folder, capsys):
    record = yaml.safe_load(template.RECORD.read_text())
    template.RECORD.write_text(yaml.safe_dump(record | {"release": "99.0.0"}))
    assert main(["upgrade"]) == 1
    assert "release 99.0.0, which is later" in capsys.readouterr().err


def test_a_merge_has_every_change_of_both_sides_or_a_conflict():
    draw = random.Random(0)
    for _ in range(300):
        base = [f"line {number}\n" for number in range(12)]
        yours, theirs = (
            {n: draw.choice(["", f"{side} {n}\n"]) for n in draw.sample(range(12), 3)}
            for side in ("yours", "theirs")
        )
        texts = [
            "".join(changes.get(number, line) for number, line in enumerate(base))
            for changes in ({}, yours, theirs, yours | theirs)
        ]
        merged = merge(*texts[:3])
        if not yours.keys() & theirs.keys() or not conflicts(merged):
            assert merged == texts[3]
        assert all(line in merged for line in [*yours.values(), *theirs.values()])
