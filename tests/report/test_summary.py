from dataclasses import replace

import numpy as np
import pytest

from pipeline.curves.curve import Curve
from pipeline.curves.health import check_curve, merged
from pipeline.evaluation.records import Replayed
from pipeline.evaluation.systems import SweepSystem
from pipeline.report.cameras import MOST_SHOWN, CameraCounts, most_doubtful
from pipeline.report.content import Report
from pipeline.report.savings import POLICY_WORDS
from pipeline.report.summary import about_growth, about_policies, verdict, verdict_text
from scheduler import POLICIES

PARAMS = {"frames_per_slot": 2, "replay": {"baseline": "maf", "sweep": "fig4c"}}


def report(rates=(10.0,), replay=(), **more):
    return Report(PARAMS, {}, {}, [], replay, [], {}, [{"fps": r} for r in rates], {}, [], **more)


def curve(error, band=0.1):
    error = np.array(error, float)
    return Curve(error, error - band, error + band, np.ones(len(error), int))


@pytest.mark.parametrize(
    ("rates", "error", "ending"),
    [
        ([10], [1, 2, 6, 8, 9], "9 at age 5 (1 s). Half of that rise comes by age 3 (0.6 s)."),
        ([10, 25], [1, 2, 6, 8, 9], "9 at age 5. Half of that rise comes by age 3."),
        ([None], [90, 95, 85, 90.1], "90.1 at age 4, which is no clear rise."),
        ([None], [5, 5.1, np.nan], "5.1 at age 2, which is flat within the band."),
    ],
)
def test_growth_is_claimed_only_beyond_the_band_and_timed_only_at_one_rate(rates, error, ending):
    assert about_growth(report(rates), curve(error)).endswith(ending)


@pytest.mark.parametrize(
    ("saving", "claim"),
    [
        ((5, 4, 6), "mgf saves 25.0% of maf's error (95% band 20.0% to 30.0%)"),
        ((1, -1, 3), "mgf shows no clear saving"),
        ((-2, -3, -1), "mgf has 10.0% more error"),
    ],
)
def test_the_policy_named_is_chosen_without_the_held_out_period(saving, claim):
    costs = {"lucky": (18, 1), "mgf": (15, 20 - saving[0]), "maf": (20, 20)}
    rows = [Replayed(policy, "total", *cost, 0, 0, 9, 9) for policy, cost in costs.items()]
    rows.append(Replayed("mgf", "saving", 5, *saving, 9, 9))
    assert claim in about_policies(report(replay=rows))


def test_the_verdict_counts_one_cause_once_and_minds_the_footage():
    findings = merged(f for name in "ab" for f in check_curve(curve([91, 93]), 100, name))
    assert "The a curve" in findings[0].seen
    assert "The b curve" in findings[0].seen
    assert verdict(report(findings=findings)).endswith("has a warning.")
    assert "the footage has 2 warnings" in verdict(report(footage_warnings=["x", "y"]))


def test_of_many_videos_those_that_flicker_are_shown():
    steady, noisy = np.arange(99.0), np.random.default_rng(0).poisson(5, 99).astype(float)
    counts = [steady] * MOST_SHOWN + [noisy]
    cameras = [CameraCounts(str(n), range(99), 80, found, found) for n, found in enumerate(counts)]
    assert most_doubtful(cameras) == [cameras[-1], *cameras[: MOST_SHOWN - 1]]


@pytest.mark.parametrize("notes", ["label_warnings", "replay_warnings", "warnings"])
def test_no_warning_leaves_a_plain_pass_or_stays_out_of_the_terminal(notes):
    doubtful = replace(report(), **{notes: ["something is off"]})
    assert "has a warning" in verdict(doubtful).replace("have", "has")
    assert "something is off" in verdict_text(doubtful)


def replayed(masks, counts):
    costs = {"maf": (10, 1), "mgf": (masks, counts)}
    rows = []
    for policy, (first, second) in costs.items():
        total = first + second
        shares = {"masks": first, "counts": second, "total": total, "saving": 11 - total}
        rows += [Replayed(policy, name, x, x, x - 1, x + 1, 9, 9) for name, x in shares.items()]
    return rows


def test_a_saving_comes_with_its_system_each_tasks_change_and_equal_weights():
    system = SweepSystem(20, 2, 10, 2, ["masks", "counts"], "first_half", 1, 0.01, 0.9, 100)
    text = about_policies(
        report(replay=replayed(7, 1.6), system=system, equal_replay=replayed(10, 1))
    )
    for words in (
        "20 cameras with 2 tasks each, on 10 channels",
        "20 count with a weight of 1 and 20 with only 0.01",
        "maf sends the oldest first",
        "masks gets 30.0% better, counts gets 60.0% worse",
        "With equal weights, mgf shows no clear saving",
    ):
        assert words in text
    assert system.weights() == [
        task.weight for task in system.problem([dict.fromkeys(system.curves, np.ones(2))]).tasks
    ]


def test_every_policy_is_explained():
    assert set(POLICY_WORDS) == set(POLICIES)
