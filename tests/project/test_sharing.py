"""From a finished study to a colleague's copy."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from pipeline.cli import main
from pipeline.project.portable import missing_inputs, with_fresh_watch
from pipeline.settings.params import read_params, write_params
from pipeline.study.outputs import read_record, write_record
from tests.project.harness import CHECKOUT, stages_run


@pytest.fixture(scope="module")
def shared(finished, tmp_path_factory):
    """Committed just as the run advised, and pushed."""
    work = tmp_path_factory.mktemp("shared")
    folder = finished.copy(work / "author")
    advice = re.search("To keep this study: (.+)", finished.output)[1]
    folder.call("sh", "-c", f"{advice} --message Study")
    assert folder.call("git", "status", "--porcelain") == ""
    folder.call("dvc", "remote", "add", "--local", "--default", "store", work / "store")
    folder.call("dvc", "push")
    return folder


@pytest.mark.slow
def test_nothing_that_is_committed_or_pushed_names_the_authors_machine(shared, finished, site):
    names = shared.call("git", "ls-files").splitlines()
    data = shared.path / "data"
    files = [shared.path / name for name in names] + [*filter(Path.is_file, data.rglob("*"))]
    assert "dvc.lock" in names
    for file in files:
        assert not file.is_symlink()
        for place in (finished.path, site, CHECKOUT, sys.prefix):
            assert bytes(str(place), "utf-8") not in file.read_bytes(), file


@pytest.mark.slow
def test_a_clone_gives_the_study_with_a_read_only_installation_and_no_home(shared, site, tmp_path):
    other = shutil.copytree(site, tmp_path / "site", ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions would not stop root.
    for package in [file.parent for file in other.rglob("__init__.py")]:
        (package / "__pycache__").touch()
    (tmp_path / "file").touch()
    unset = dict.fromkeys(["XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"], "")
    clone = shared.clone(
        tmp_path / "clone", PYTHONPATH=str(other), HOME=str(tmp_path / "file/home"), **unset
    )
    output = clone.call("aoi", "repro", f"cache={tmp_path / 'scratch'}", "executor.workers=1")
    assert stages_run(output) >= {"extract", "curve@traffic", "report"}
    assert "Matplotlib" not in output
    assert clone.tables() == shared.tables()
    assert clone.call("git", "status", "--porcelain") == ""
    assert not (clone.path / ".cache").exists()

    # As a library, with no study's cache to stand in for the home.
    clone.call(
        sys.executable, "-P", "-c", "import pipeline.curves.iou, pipeline.curves.lstm.kernels"
    )


@pytest.mark.slow
def test_after_a_pull_nothing_is_computed(shared, tmp_path):
    clone = shared.clone(tmp_path / "clone", PYTHONPATH=str(CHECKOUT))
    clone.call("dvc", "remote", "add", "--local", "--default", "it", shared.path.parent / "store")
    clone.call("dvc", "pull")
    output = clone.call("aoi", "repro")
    assert stages_run(output) == set()
    assert (shared.path / "data/report/health.txt").read_text() in output
    assert "git add" not in output
    assert clone.tables() == shared.tables()


def test_a_path_inside_the_folder_is_written_from_it(new_folder):
    (new_folder / "clips").mkdir()
    typed = ["videos=local", f"videos.path={new_folder}/clips", f"cache={new_folder}/store"]
    assert main(["run", "--params-only", *typed]) == 0
    assert str(new_folder) not in (new_folder / "params.yaml").read_text()
    assert read_params()["watch"]["videos"] == "clips"


def test_so_is_the_path_of_masks(new_folder):
    (new_folder / "masks").mkdir()
    assert main(["run", "--params-only", f"labels.masks={new_folder}/masks"]) == 0
    assert read_params()["labels"]["masks"] == "masks"


def test_a_record_follows_the_cache(new_folder, tmp_path):
    record, params = new_folder / "record.json", read_params()
    write_params(params | {"cache": str(tmp_path / "one")})
    write_record(record, {"path": f"{tmp_path}/one/a.avi", "own": f"{new_folder}/clips/b.avi"})
    assert str(tmp_path) not in record.read_text()
    write_params(params | {"cache": str(tmp_path / "two")})
    assert read_record(record) == {"path": f"{tmp_path}/two/a.avi", "own": "clips/b.avi"}


def test_repro_watches_the_footage_that_an_edited_params_file_names(new_folder):
    for name in ("one", "two"):
        (new_folder / name).mkdir()
    assert main(["run", "--params-only", "videos=local", "videos.path=one"]) == 0
    params, conf = read_params(), new_folder / "conf"
    assert with_fresh_watch(params, conf) == params
    (new_folder / "one").rmdir()
    assert with_fresh_watch(params, conf) == params
    assert missing_inputs(params) == ["one"]
    params["videos"]["path"] = "two"
    assert with_fresh_watch(params, conf)["watch"]["videos"] == "two"


def test_repro_names_footage_that_is_not_here(new_folder, capsys):
    (new_folder / "clips").mkdir()
    assert main(["run", "--params-only", "videos=local", "videos.path=clips"]) == 0
    (new_folder / "clips").rmdir()
    assert main(["repro"]) == 1
    assert "this study reads clips, which is not here" in capsys.readouterr().err


def test_repro_takes_no_setting_that_changes_a_result(new_folder, capsys):
    assert main(["repro", "max_age=3"]) == 1
    assert "takes only cache, device, executor" in capsys.readouterr().err
