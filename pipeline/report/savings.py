"""What a policy saves, said together with all that the saving depends on."""

from collections import Counter
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from pipeline.capacity.units import counted
from pipeline.evaluation.records import SAVING, TOTAL, Replayed
from pipeline.evaluation.systems import SweepSystem
from pipeline.report.content import Report
from pipeline.report.figures import by_policy
from pipeline.report.style import POLICY_WORDS


def chosen_policy(rows: Sequence[Replayed], baseline: str) -> str | None:
    """Choose a policy on the earlier footage, so that the held-out period is a fair test of it."""
    totals = {row.policy: row for row in rows if row.quantity == TOTAL}
    rivals = [row for row in totals.values() if row.policy != baseline]
    if not rivals or totals[baseline].replayed <= 0:
        return None
    return min(rivals, key=lambda row: float(f"{row.predicted:.9g}")).policy


def about_savings(report: Report) -> list[str]:
    """Give paragraphs on the system, the policies, and the saving with its weights and without."""
    baseline = report.params["replay"]["baseline"]
    if not (policy := chosen_policy(report.replay, baseline)):
        return [] if report.videos else _by_the_curves(report, baseline)
    parts = [about_system(report.system)] if report.system else []
    parts.append(_explained(policy, baseline))
    parts.append(f"On held-out footage, {_saving(report.replay, policy, baseline)}")
    if len({task.unit for task in report.tasks.values()}) > 1:
        parts[-1] += " The total adds errors in unlike units, so judge by the tasks."
    if chosen_policy(report.equal_replay, baseline):
        parts.append(f"With equal weights, {_saving(report.equal_replay, policy, baseline)}")
    return parts


def about_system(system: SweepSystem) -> str:
    tasks, channels = len(system.task_curves()), system.channels * system.scale
    words = (
        f"This is a simulated system, not your network: {counted(system.sources, 'camera')} with "
        f"{counted(tasks, 'task')} each, on {counted(channels, 'channel')}. A camera computes at "
        f"most {counted(system.compute * system.scale, 'update')} in a slot, and an update takes "
    )
    need = {task: system.channel_need.get(task, 1) for task in system.task_curves()}
    wide = " and ".join(f"{count:,} for {task}" for task, count in need.items())
    words += "one channel." if set(need.values()) == {1} else f"channels: {wide}."
    if system.delivery < 1:
        words += f" It arrives {system.delivery:.0%} of the time."
    if len(weights := Counter(system.weights()).most_common()) == 1:
        return f"{words} All errors count alike."
    (high, favoured), (low, rest) = sorted(weights, reverse=True)
    return (
        f"{words} Of the {favoured + rest:,} tasks, {favoured:,} count with a weight of {high:g} "
        f"and {rest:,} with only {low:g}, so a policy can gain by neglecting those."
    )


def _explained(*policies: str) -> str:
    return " ".join(
        f"The policy {name} {POLICY_WORDS[name]}." for name in policies if name in POLICY_WORDS
    )


def _saving(rows: Sequence[Replayed], policy: str, baseline: str) -> str:
    own, base = ({r.quantity: r for r in rows if r.policy == name} for name in (policy, baseline))
    row = own[SAVING]
    low, saving, high = np.array([row.low, row.replayed, row.high]) / base[TOTAL].replayed
    band = "too few frames for a band" if np.isnan(low) else f"95% band {low:z.1%} to {high:z.1%}"
    if low >= 0.0005:  # Anything less is rounding, between policies that do the same.
        claim = f"{policy} saves {saving:.1%} of {baseline}'s error ({band})."
    elif high <= -0.0005:
        claim = f"{policy} has {-saving:.1%} more error than {baseline}."
    else:
        claim = f"{policy} shows no clear saving over {baseline} ({band})."
    tasks = [name for name in own if name not in (TOTAL, SAVING)]
    changes = [f"{task} {_change(own[task].replayed, base[task].replayed)}" for task in tasks]
    return f"{claim} By task: {', '.join(changes)}." if len(changes) > 1 else claim


def _change(error: float, before: float) -> str:
    if before <= 0:
        return "gets worse" if error > before else "stays the same"
    if abs(change := error / before - 1) < 0.0005:
        return "stays the same"
    return f"gets {abs(change):.1%} {'worse' if change > 0 else 'better'}"


def _by_the_curves(report: Report, baseline: str) -> list[str]:
    """Give the saving on the published curves, which have no footage to replay."""
    for sweep in report.sweeps:
        lines = by_policy(sweep.scores)
        costs = {policy: fmean(score.cost for score in line) for policy, line in lines.items()}
        cost = costs.pop(baseline, 0)
        if sweep.name == report.params["replay"]["sweep"] and cost > 0 and costs:
            policy = min(costs, key=lambda name: float(f"{costs[name]:.9g}"))
            saving, weights = 1 - costs[policy] / cost, report.params["scheduler"]
            amount = f"{saving:.1%} of {baseline}'s error" if saving > 0 else "nothing"
            return [
                _explained(policy, baseline),
                f"By the curves alone, {policy} saves {amount} over the systems of {sweep.title}. "
                f"{sweep.description} Those have a weight of {weights['priority_weight']:g}, and "
                f"the others {weights['other_weight']:g}.",
            ]
    return []
