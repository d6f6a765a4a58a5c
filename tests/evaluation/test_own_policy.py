"""A user's own policy in the study's folder, named in `scheduler.policies`."""

import sys
from pathlib import Path

import pytest

from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.evaluation.records import Replayed, Score
from pipeline.evaluation.sweep import score_points
from pipeline.project.compose import compose_params
from pipeline.study import outputs
from pipeline.study.validation import validate
from scheduler import Mode, Problem, Source, Task
from tests.labels.study import run_stages, write_road
from tests.project.harness import CHECKOUT

POLICIES = """\
import numpy as np


def oldest(ages, problem, room):
    place = [at for source in problem.sources for at in range(len(source.tasks))]
    return {task: 0 for task in np.lexsort((place, -ages)).tolist() if room.take(task)}


def everyone(ages):
    return range(len(ages))


def crash(ages):
    return {}[7]
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    assert main(["init", "."]) == 0
    Path("my_policies.py").write_text(POLICIES)
    yield
    sys.modules.pop("my_policies", None)


def points(task):
    return {x: Problem([Source([task] * 2, 1)] * 2, x, 0.9, 12) for x in (2, 3)}


@pytest.mark.parametrize("task", [Task(range(9)), Task(modes=[Mode(range(9), 2), Mode([5])])])
def test_the_same_code_is_swept_on_one_slot_problems_and_on_modes(task):
    scores = score_points(points(task), ["maf", "my_policies:oldest"], work_limit=1)
    assert [score.policy for score in scores] == ["maf", "my_policies:oldest"] * 2
    assert [score.cost for score in scores[::2]] == [score.cost for score in scores[1::2]]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("my_policies:crash", r"point 2, .* raised KeyError: 7 \(.*my_policies.py, line 14\)"),
        ("my_policies:everyone", r"point 2, .* the budget is 2 \(.*my_policies.py, line 9\)"),
        ("my_policies:oldst", "scheduler.policies my_policies:oldst: .* Did you mean 'oldest'"),
        ("theirs:oldest", "there is no module theirs"),
    ],
)
def test_a_fault_names_the_file(name, cause):
    with pytest.raises(InputError, match=cause):
        score_points(points(Task(range(9))), [name])


@pytest.mark.parametrize("name", ["my_policies.py:oldest", "my_policies.oldest", "'my policies:'"])
def test_a_malformed_name_is_refused_before_any_stage(name):
    with pytest.raises(InputError, match="as in my_policies:greedy"):
        validate(compose_params(CHECKOUT / "conf", [f"scheduler.policies=[mgf,{name}]"]))


@pytest.mark.slow
def test_a_study_sweeps_replays_and_draws_it():
    overrides = [f"videos.path={write_road(Path('road.avi'))}", "tasks=[segmentation]"]
    overrides += ["measured.fig4c.values=[2]", "scheduler.policies=[maf,my_policies:oldest]"]
    stages = "curve segmentation", "curves", "accuracy", "evaluate fig4c", "replay", "report"
    run_stages(overrides, *stages)
    scores = outputs.read_rows(outputs.RESULTS / "fig4c.csv", Score)
    assert [score.cost for score in scores[::2]] == [score.cost for score in scores[1::2]]
    rows = [row for row in outputs.read_rows(outputs.REPLAY, Replayed) if row.quantity == "total"]
    assert [row.policy for row in rows] == ["maf", "my_policies:oldest"]
    assert rows[0].replayed == rows[1].replayed > 0
    assert "my_policies:oldest" in Path("data/report/index.html").read_text(encoding="utf-8")
