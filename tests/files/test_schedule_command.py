import json
import subprocess
import sys
from pathlib import Path

import pytest

from pipeline.cli import main
from pipeline.files.scenarios.scenario import load_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"

# Sending the steep task in slots 0 and 1 is best: 1 + 0.5·1.5 + 0.25·2 = 2.25.
SMALL = """\
discount: 0.5
horizon: 3
channels: 1
curves: {gentle: {values: [1, 2, 3]}, steep: {values: [1, 5, 9]}}
sources:
  - {compute: 1, tasks: [{curve: gentle}, {curve: steep}]}
"""
LOSSY = SMALL.replace("curve: steep", "curve: steep, delivery: 0.5")


@pytest.fixture
def schedule(save, capsys):
    def run(content, *options, status=0):
        assert main(["schedule", str(save(content, "s.yaml")), *map(str, options)]) == status
        return capsys.readouterr()

    return run


def test_json_has_the_known_optimum(schedule):
    output = json.loads(schedule(SMALL, "--json", "--policy", "plan", "--policy", "maf").out)
    assert list(output["policies"]) == ["plan", "maf"]
    assert output["lower_bound"] == pytest.approx(2.25, rel=1e-4)
    plan = output["policies"]["plan"]
    assert plan["cost"] == pytest.approx(2.25)
    assert plan["schedule"][:2] == [[1], [1]]
    assert len(plan["schedule"]) == 3
    assert plan["seconds"] >= 0
    assert (plan["stderr"], plan["runs"]) == (0, 1)
    assert output["tasks"] == ["source 0: gentle", "source 0: steep"]


def test_the_table_gives_the_bound_and_each_gap(schedule):
    lines = schedule(SMALL, "--policy", "maf", "--policy", "MGF").out.splitlines()
    assert lines[0] == "1 source, 2 tasks, 1 channel, 3 slots, discount 0.5"
    assert float(lines[3].removeprefix("lower bound")) == pytest.approx(2.25, rel=1e-4)
    # MAF sends the gentle task and then the steep one: 1 + 0.5·3 + 0.25·1.5.
    assert [line.split()[:3] for line in lines[4:6]] == [
        ["mgf", "2.25000", "0.00%"],
        ["maf", "2.87500", "27.78%"],
    ]


def test_a_policy_that_does_not_apply(schedule):
    by_default = schedule(LOSSY, "--json", "--runs", 2)
    output = json.loads(by_default.out)
    assert list(output["skipped"]) == ["plan"]
    assert list(output["policies"]) == ["mgf", "mgf-static", "maf", "mief", "random"]
    assert "skipped: plan" in by_default.err
    by_name = schedule(LOSSY, "--policy", "plan", status=1)
    assert "does not apply" in by_name.err
    assert not by_name.out


def test_seed_and_runs(schedule):
    def outcome(seed):
        printed = schedule(LOSSY, "--json", "--policy", "random", "--runs", 50, "--seed", seed)
        return json.loads(printed.out)["policies"]["random"] | {"seconds": 0}

    assert outcome(1) == outcome(1) != outcome(2)
    assert outcome(1)["runs"] == 50
    assert outcome(1)["stderr"] > 0


def test_the_search_options_reach_the_scheduler(schedule, monkeypatch):
    import scheduler

    compare, seen = scheduler.compare, {}

    def watched(*arguments, **options):
        seen.update(options)
        return compare(*arguments, **options)

    monkeypatch.setattr(scheduler, "compare", watched)
    schedule(SMALL, "--policy", "mgf", "--no-fill-idle", "--work-limit", 7)
    assert (seen["fill_idle"], seen["work_limit"]) == (False, 7)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--runs", 0, "runs must be"),
        ("--seed", -1, "seed must be"),
        ("--work-limit", 0, "--work-limit must be"),
        ("--plot", "plot.docx", ".png"),
    ],
)
def test_bad_options(schedule, option, value, cause):
    printed = schedule(SMALL, option, value, status=1)
    assert cause in printed.err
    assert not printed.out


def test_a_mistyped_policy(schedule, capsys):
    with pytest.raises(SystemExit):
        schedule(SMALL, "--policy", "mgf_static")
    assert "Did you mean 'mgf-static'?" in capsys.readouterr().err


def test_a_task_that_never_fits_gets_a_warning(schedule):
    printed = schedule(
        SMALL.replace("curve: steep", "curve: steep, channels: 2"), "--policy", "maf"
    )
    assert "task 1 (source 0: steep) can never be sent" in printed.err


@pytest.mark.parametrize(
    ("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?")]
)
def test_the_same_schedule_gives_the_same_plot(schedule, tmp_path, suffix, start):
    paths = [tmp_path / "new" / f"{name}.{suffix}" for name in "ab"]
    for path in paths:
        json.loads(schedule(SMALL, "--policy", "maf", "--json", "--plot", path).out)
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


@pytest.mark.parametrize("name", ["intersections", "drones"])
def test_the_examples_keep_their_budgets_and_beat_maf(name, capsys):
    path = EXAMPLES / name / "scenario.yaml"
    assert main(["schedule", str(path), "--json", "--policy=mgf-static", "--policy=maf"]) == 0
    output = json.loads(capsys.readouterr().out)
    ours, maf = output["policies"].values()
    assert output["lower_bound"] < ours["cost"] < maf["cost"]
    problem = load_scenario(path).problem
    owners = [number for number, source in enumerate(problem.sources) for _ in source.tasks]
    for sent in ours["schedule"]:
        assert sum(problem.tasks[task].channels for task in sent) <= problem.channels
        for number, source in enumerate(problem.sources):
            assert sum(owners[task] == number for task in sent) <= source.compute


def test_help_and_refusals_load_nothing_heavy():
    code = (
        "import sys; from pipeline.cli import main; main(['schedule', 'absent.yaml']); "
        "print(*{'numba', 'matplotlib', 'torch'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""
    assert done.stderr == "error: absent.yaml: there is no such file.\n"


def test_best_says_how_it_was_found(schedule):
    output = schedule(LOSSY, "--policy", "best", "--policy", "whittle").out
    assert "best used exact dynamic programming over 9 joint states" in output


def test_the_average_objective(schedule, tmp_path):
    # The steep task is always sent, and the gentle one stays at its oldest age.
    average = SMALL.replace("discount: 0.5\nhorizon: 3", "objective: average")
    plot = tmp_path / "timeline.png"
    output = json.loads(schedule(average, "--json", "--policy", "best", "--plot", plot).out)
    assert (output["lower_bound"], output["policies"]["best"]["cost"]) == pytest.approx((2, 2))
    assert plot.stat().st_size
    assert "has no horizon" in schedule(f"horizon: 3\n{average}", status=1).err


def test_the_example_policy(capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    policy = f"{EXAMPLES / 'own_policy.py'}:most_stale"
    scenario = str(EXAMPLES / "drones/scenario.yaml")
    assert main(["schedule", scenario, "--json", "--policy", policy, "--policy", "random"]) == 0
    output = json.loads(capsys.readouterr().out)
    costs = [result["cost"] for result in output["policies"].values()]
    assert output["lower_bound"] < costs[0] < costs[1]
    assert len((EXAMPLES / "own_policy.py").read_text().splitlines()) < 20


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("crash", "slot 0: it raised KeyError: 7 (mine.py, line 2)"),
        ("greedy", "slot 0: it chose tasks [0, 1]"),
        ("greedy", "but the budget is 1 (mine.py, line 3)"),
        ("gredy", "mine.py has no gredy"),
    ],
)
def test_a_faulty_own_policy_gets_one_message(schedule, save, tmp_path, monkeypatch, name, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    save("def crash(ages):\n    return {}[7]\ndef greedy(ages):\n    return [0, 1]\n", "mine.py")
    assert cause in schedule(SMALL, "--policy", f"mine.py:{name}", status=1).err


MODES = """\
objective: average
channels: 2
curves: {rough: {values: [5, 6, 7, 8]}, fine: {values: [1, 2, 3, 4]}}
sources:
  - compute: 1
    tasks:
      - delay: 1
        modes:
          - {name: jpeg, curve: rough, compute: 0, channels: 2}
          - {curve: fine, slots: 2, compute: [1, 0], channels: [0, 1]}
"""


def test_each_tasks_results_with_modes(schedule):
    # Back to back, the fine mode's ages are 2 and 3, and the delay adds 1.
    policy = json.loads(schedule(MODES, "--json", "--policy", "best").out)["policies"]["best"]
    (task,) = policy["per_task"]
    assert (task["error"], task["updates_per_slot"], task["oldest"]) == (3.5, 0.5, 3)
    assert task["modes"] == {"jpeg": 0, "fine": 1}
    assert policy["schedule_modes"][:3] == [[1], [], [1]]
    row = schedule(MODES, "--policy", "best").out.splitlines()[-1]
    assert row.split()[-5:] == ["3.500", "0.5000", "3", "fine", "100%"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0, channels: 2", "0, channels: 3", "line 9: mode 'jpeg' can never be sent"),
        ("[1, 0]", "[1, 0, 0]", "line 10: mode 'fine': a mode's compute is a list of 3"),
        ("delay: 1", "slots: 2", "line 7: a task with modes has no 'slots'"),
        ("curve: fine", "curve: fien", "line 10: there is no curve 'fien'"),
    ],
)
def test_bad_modes(schedule, old, new, cause):
    assert cause in schedule(MODES.replace(old, new), status=1).err


def test_many_tasks_with_many_long_modes_are_refused(schedule):
    modes = ", ".join(["{curve: fine, slots: 10000}"] * 32)
    huge = MODES.partition("- delay")[0] + f"- {{count: 1000, modes: [{modes}]}}\n"
    assert "the longest update or promise is 200,000,000,000" in schedule(huge, status=1).err


def test_starved_tasks_and_broken_promises_are_named(schedule):
    crowded = SMALL.replace("horizon: 3", "horizon: 20").replace("1, 5, 9", "1, 50, 90")
    warning = schedule(crowded, "--policy", "mgf-static").err
    assert "mgf-static starved 1 task: source 0: gentle" in warning and "age 3" in warning
    promised = crowded.replace("curve: gentle", "curve: gentle, max_age: 4")
    assert not schedule(promised, "--policy", "mgf-static").err
    late = schedule(promised.replace("max_age: 4", "max_age: 4, age: 6"), "--policy", "maf").err
    assert "source 0: gentle (age 6 for a max_age of 4, late in 5% of slots)" in late


def test_a_gap_too_large_for_a_number_is_null(schedule):
    steep = SMALL.replace("1, 2, 3", "1e-300").replace("1, 5, 9", "1e-300, 1e11")
    printed = schedule(steep, "--json", "--policy", "maf")
    assert json.loads(printed.out)["policies"]["maf"]["gap"] is None


def test_what_a_policys_subprocess_prints_stays_out_of_the_json(save, capfd):
    policy = save("import os\ndef loud(ages):\n    os.system('echo hi')\n    return []", "loud.py")
    assert main(["schedule", str(save(SMALL, "s.yaml")), "--json", f"--policy={policy}:loud"]) == 0
    printed = capfd.readouterr()
    assert json.loads(printed.out)["tasks"] and printed.err.count("hi\n") == 3
