import pytest

from pipeline.evaluation.sweep import score_points
from pipeline.evaluation.systems import SweepSystem, synthetic_curves


def system(**changes):
    shape = {"sources": 2, "tasks": 3, "channels": 1, "compute": 1, "priority": "first_half"}
    weights = {"priority_weight": 1, "other_weight": 0.01, "discount": 0.5, "horizon": 40}
    return SweepSystem(**{"curves": ["linear", "logarithmic"], **shape, **weights, **changes})


def test_scale_repeats_every_task_and_multiplies_both_budgets():
    base = system(priority=[[2, 3]], channel_need={"linear": 4})
    small = base.problem([synthetic_curves(5)])
    large = system(priority=[[2, 3]], channel_need={"linear": 4}, scale=3).problem(
        [synthetic_curves(5)]
    )
    assert [task.weight for task in small.tasks] == [0.01] * 5 + [1]
    assert [task.channels for task in small.tasks] == [4, 1, 4] * 2
    assert [source.tasks for source in large.sources] == [s.tasks * 3 for s in small.sources]
    assert (large.channels, large.sources[0].compute) == (3, 3)


def test_figures_count_from_slot_1_undiscounted():
    # With no channel the age in slot t + 1 is t + 2, and the sum of (t + 2) / 2^t is 6.
    idle = system(sources=1, tasks=1, channels=0).problem([synthetic_curves(50)])
    (score,) = score_points({7: idle}, ["maf"])
    assert score == pytest.approx((7, "maf", 6, 0, 6))
    assert score.gap_percent == pytest.approx(0, abs=1e-6)
