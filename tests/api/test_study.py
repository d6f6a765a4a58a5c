"""`pipeline.Study`, from a program whose working directory is elsewhere."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pipeline
import scheduler
from pipeline import InputError, Study
from tests.project.harness import CHECKOUT, SMALL, Folder

OWN_DETECTOR = """
class Mine:
    def __init__(self, {option}=1):
        pass

    def detect(self, frames, attention):
        return []
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Study.create("my roads")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = Study.create(tmp_path_factory.mktemp("api") / "roads")
    study.run(*SMALL)
    return study


def test_importing_the_api_loads_no_heavy_library():
    code = "import sys; from pipeline import *; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "pipeline.api.study" in loaded.split()
    assert not {"torch", "numba", "dvc", "cv2", "matplotlib", "hydra"} & set(loaded.split())


@pytest.mark.parametrize("package", [pipeline, scheduler])
def test_every_declared_name_exists(package):
    assert [name for name in package.__all__ if not hasattr(package, name)] == []
    assert not hasattr(package, "Studdy")


def test_the_manual_lists_the_api():
    page = (CHECKOUT / "docs/api.md").read_text(encoding="utf-8")
    names = [*pipeline.__all__, *(name for name in vars(Study) if not name.startswith("_"))]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", page)] == []


def test_opening_and_creating_refuse_the_wrong_folder(study, tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        Study("nowhere")
    with pytest.raises(InputError, match="not a pipeline folder"):
        Study(tmp_path)
    with pytest.raises(InputError, match="already holds"):
        Study.create("my roads")
    assert Study.create("my roads", exist_ok=True).folder == study.folder == tmp_path / "my roads"


def test_a_fault_is_raised_and_leaves_the_process_as_it_was(study, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/proc/nowhere")  # A run then provides one of its own.
    with pytest.raises(InputError, match="did you mean max_age"):
        study.run("max_ag=3")
    with pytest.raises(InputError, match="max_age=0"):
        study.run("max_age=0")
    with pytest.raises(InputError, match="as text"):
        study.run(["max_age=3"])
    with pytest.raises(InputError, match="run the study first"):
        study.curve("traffic")
    assert Path.cwd() == tmp_path and os.environ["HOME"] == "/proc/nowhere"


def test_a_relative_path_is_found_from_either_folder_but_never_guessed(study, tmp_path):
    overrides = "videos=local", "videos.path=footage"
    (tmp_path / "footage").mkdir()
    study.configure(*overrides)
    assert (study.folder / study.params["videos"]["path"]).samefile(tmp_path / "footage")
    (study.folder / "footage").mkdir()
    with pytest.raises(InputError, match="could be"):
        study.configure(*overrides)
    (tmp_path / "footage").rmdir()
    study.configure(*overrides)
    assert study.params["videos"]["path"] == "footage"


def test_two_studies_may_each_have_a_plug_in_of_one_name(study):
    for each, option in ((study, "first"), (Study.create("other"), "second")):
        (each.folder / "site_models.py").write_text(OWN_DETECTOR.format(option=option))
        chosen = "detector=custom", "detector._target_=site_models.Mine"
        each.configure(*chosen, f"+detector.{option}=2")
        assert each.params["detector"][option] == 2


def test_calls_in_two_threads_take_turns(study, tmp_path):
    def configure(name, age):
        each = Study.create(name, exist_ok=True)
        each.configure(f"max_age={age}")
        return {Study(name).params["max_age"] for _ in range(30)}

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(configure, ["my roads", "other"], [7, 9])) == [{7}, {9}]
    assert Path.cwd() == tmp_path and (tmp_path / "other/params.yaml").exists()


@pytest.mark.slow
def test_the_results_are_those_of_the_files(finished):
    files = Folder(finished.folder)
    rows = [r for r in files.table("curves.csv") if (r["task"], r["video"]) == ("traffic", "all")]
    curve = finished.curve("traffic")
    for column in ("error", "low", "high"):
        assert getattr(curve, column).tolist() == [float(row[column]) for row in rows]
    costs = [float(row["cost"]) for row in files.table("results/fig4b.csv")]
    assert [score.cost for score in finished.results()["fig4b"]] == costs
    assert finished.table("replay") == files.table("replay.csv")
    assert finished.report.is_file() and finished.verdict and "sweeps" in finished.metrics
    with pytest.raises(InputError, match="choose from all, scene-1, scene-2"):
        finished.curve("traffic", "scene-9")


@pytest.mark.slow
def test_a_figure_shows_the_curve_and_can_be_restyled(finished, tmp_path):
    figure = finished.plot("segmentation", "fig4b")
    curve_axes, cost_axes = figure.axes
    assert np.array_equal(curve_axes.lines[0].get_ydata(), finished.curve("segmentation").error)
    assert "Channels" in cost_axes.get_xlabel() and len(finished.plot().axes) == 2
    curve_axes.set_title("Roads")
    figure.savefig(tmp_path / "roads.pdf")
    assert (tmp_path / "roads.pdf").read_bytes().startswith(b"%PDF")
