import doctest
import re
from pathlib import Path

import scheduler
from pipeline import load_scenario

MANUAL = Path(__file__).parents[2] / "docs" / "scheduler.md"


def run_examples(page):
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, names)
    return names


def test_the_own_policy_of_the_manual_costs_the_same_in_gymnasium():
    names = run_examples(MANUAL.with_name("own-policy.md"))
    assert names["info"]["cost"] == names["results"]["oldest"].costs[0]


def test_the_examples_in_the_manual_run():
    names = run_examples(MANUAL)
    assert names["results"]["best"].cost < names["results"]["maf"].cost
    assert names["sent"]


def test_the_example_in_the_package_docstring_holds():
    assert tuple(doctest.testmod(scheduler)) == (0, 3)


def test_the_camera_of_the_manual_uses_each_of_its_modes():
    assert run_examples(MANUAL.with_name("modes.md"))["task"].mode_names[0] == "frame"
    problem = load_scenario(MANUAL.parents[1] / "examples/camera/scenario.yaml").problem
    lots = scheduler.solve(problem, slots=200).per_task
    used = {mode for lot in lots for mode, share in lot.modes.items() if share}
    assert used == {"frame", "feature", "masks"} and not any(lot.late for lot in lots)
