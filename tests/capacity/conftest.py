"""A small finished study, and the command line in it."""

import shutil
from contextlib import chdir
from pathlib import Path

import pytest

from pipeline import Study
from pipeline.cli import main
from tests.labels.study import run_stages, write_road

STAGES = "curve segmentation", "curve traffic", "curves"


def make(folder, *overrides):
    study = Study.create(folder)
    with chdir(folder):
        write_road(Path("road.avi"))
        ways = "task.segmentation.send=[feature,output]"
        run_stages(["videos.path=road.avi", "cache=../cache", ways, *overrides], *STAGES)
    return study


@pytest.fixture(scope="session")
def road(tmp_path_factory):
    return make(tmp_path_factory.mktemp("studies") / "road")


@pytest.fixture
def copy(road, tmp_path):
    return Study(shutil.copytree(road.folder, tmp_path / "copy", symlinks=True))


@pytest.fixture
def aoi(road, capsys, monkeypatch):
    monkeypatch.chdir(road.folder)

    def run(command, fails=False):
        capsys.readouterr()
        assert main(command.split()) == fails
        return capsys.readouterr()[fails]

    return run
