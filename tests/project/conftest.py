import subprocess
import sys
import zipfile

import pytest

from pipeline.cli import main
from tests.project.harness import CHECKOUT, SMALL, Folder, lend_kernels
from tests.project.own_study import OWN, write_own_inputs


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The wheel, unpacked where it shadows the checkout. Dependencies come from this Python."""
    work = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", work, CHECKOUT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(work.glob("*.whl"))) as wheel:
        wheel.extractall(work / "site")
    lend_kernels(work / "site")
    return work / "site"


@pytest.fixture(scope="session")
def finished(site, tmp_path_factory):
    folder = Folder.create(tmp_path_factory.mktemp("first") / "my project", PYTHONPATH=str(site))
    folder.output = folder.run(*SMALL)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


@pytest.fixture(scope="session")
def own_study(tmp_path_factory):
    """A finished and committed study of a user's footage, labels and task."""
    folder = Folder.create(tmp_path_factory.mktemp("own") / "roads", PYTHONPATH=str(CHECKOUT))
    write_own_inputs(folder.path)
    folder.run(*OWN)
    folder.commit()
    return folder


@pytest.fixture
def own(own_study, tmp_path, monkeypatch):
    """A copy of that study, as the working directory."""
    folder = own_study.copy(tmp_path / "roads")
    monkeypatch.chdir(folder.path)
    return folder


@pytest.fixture
def new_folder(tmp_path, monkeypatch):
    """The working directory, for commands that run in this process."""
    assert main(["init", str(tmp_path / "new")]) == 0
    monkeypatch.chdir(tmp_path / "new")
    return tmp_path / "new"
