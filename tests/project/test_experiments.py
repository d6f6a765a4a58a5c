"""Plain DVC's experiments, metrics and plots, in a study of a user's own footage."""

import csv
import json
import os
from pathlib import Path

import pytest

from pipeline import Study
from tests.project.harness import stages_run
from tests.project.own_study import OWN

pytestmark = pytest.mark.slow


def last_json(output):
    return json.loads(output[output.index("{") :])


@pytest.mark.parametrize("start", ["warm", "cold"])
def test_two_experiments_keep_the_footage_and_change_what_they_name(own, tmp_path, start):
    if start == "cold":
        (tmp_path / "sitecustomize.py").write_text("import dvc\ndvc.__version__ = '3.99.0'\n")
        path = os.pathsep.join([str(tmp_path), own.variables["PYTHONPATH"]])
        own.variables = own.variables | {"PYTHONPATH": path}
    output = own.run(*OWN, "scheduler.runs=4")
    assert ("not the one that was tested" in output) == (start == "cold")
    assert "is empty" not in output
    own.commit()

    own.call("dvc", "exp", "run", "--name", "older", "-S", "max_age=7")
    assert len(Study().curve("mine", "cam").error) == 7
    changes = last_json(own.call("dvc", "metrics", "diff", "--json"))["data/metrics.json"]
    assert changes["segmentation.oldest"]["diff"] > 0
    output = own.call("dvc", "exp", "run", "--name", "apart", "--temp", "-S", "~measured.fig4b")
    assert stages_run(output) == {"link", "report"}

    table = csv.DictReader(own.call("dvc", "exp", "show", "--csv").splitlines())
    rows = {row["Experiment"]: row for row in table}
    for row in rows["older"], rows["apart"]:
        assert (row["videos.path"], row["max_age"], row["scheduler.runs"]) == ("clips", "7", "4")
        assert float(row["segmentation.oldest"]) == changes["segmentation.oldest"]["new"]
    assert rows["older"]["measured.fig4b.vary"] and not rows["apart"]["measured.fig4b.vary"]
    assert "data/.linked" not in own.call("git", "ls-files") + own.call("git", "status", "--short")


def test_the_plots_are_those_of_the_sweeps_that_there_are(own):
    own.run(*OWN, "~measured.fig4b")
    output = own.call("dvc", "plots", "show", "--json")
    assert last_json(output).keys() == {"data"} and "failed" not in output
    assert last_json(output)["data"].keys() == {"data/curves.csv", "data/results/fig4c.csv"}


def test_plain_dvc_runs_a_fresh_clone(own, tmp_path):
    clone = own.clone(tmp_path / "clone", **own.variables)
    (clone.path / "clips").symlink_to(Path("clips").absolute())
    assert "fetch-videos" in stages_run(clone.call("dvc", "repro", "fetch-videos"))
    assert clone.call("git", "status", "--porcelain") == ""
