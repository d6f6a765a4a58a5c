"""Running schedules over recorded losses, to see what error the receiver really has.

A schedule fixes the age Δ_i(t) of each task in each slot. Begun at frame s of the held-out period,
it really costs

    Σ_{t ≥ 1} γ^(t−1) · mean_i w_i · loss_i(Δ_i(t), s + t·stride),

where loss_i(δ, frame) is the recorded error at that frame from a feature δ slots old. The curves
predict the same sum with p_i(δ) in the place of the loss. The two agree if the footage is
stationary (the paper's Assumption 2); the schedule never sees the signal (Assumption 1).
Under the average objective the schedule is the end of a long run, and the sum is a plain mean.

On whole slots the ages do not depend on s, so one run of a policy serves every start. That gives
what engine.py would from each start in turn, for the work of one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.curves.bands import summarise
from pipeline.evaluation.policies import load_policies, policy_errors
from pipeline.evaluation.records import SAVING, TASKS, TOTAL, Replayed
from pipeline.evaluation.systems import Curves, SweepSystem
from pipeline.replay.footage import fill_holes, loss_table, mean_curve
from scheduler import Problem, compare


@dataclass(frozen=True)
class RecordedLosses:
    """One video, by task: the loss summed and counted at each age before the held-out period,
    and the (ages, frames) losses within it."""

    totals: Curves
    samples: Curves
    held_out: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, tasks: Mapping[str, Curves], frames: int, first_held_out: int) -> "RecordedLosses":
        """Split each task's arrays for this video, which are named as in its losses.npz."""
        totals, samples, held_out = {}, {}, {}
        for task, arrays in tasks.items():
            earlier, held_out[task] = np.hsplit(loss_table(arrays, frames), [first_held_out])
            if "planning" in arrays:
                samples[task] = arrays["planning_samples"]
                totals[task] = np.nan_to_num(arrays["planning"]) * samples[task]
            else:
                samples[task] = np.isfinite(earlier).sum(axis=1)
                totals[task] = np.nansum(earlier, axis=1)
        return cls(totals, samples, held_out)

    @property
    def has_both_periods(self) -> bool:
        return all(
            self.samples[task].any() and np.isfinite(losses).any()
            for task, losses in self.held_out.items()
        )

    @property
    def held_out_pairs(self) -> float:
        """The pairs of frames at a typical age, in the task that has the fewest."""
        return min(float(np.median(np.isfinite(t).sum(axis=1))) for t in self.held_out.values())

    @classmethod
    def split(
        cls,
        mask_losses: np.ndarray,
        count_losses: np.ndarray,
        count_curve: np.ndarray,
        count_samples: np.ndarray,
        first_held_out: int,
    ) -> "RecordedLosses":
        """Call `of` for the paper's two tasks. `count_losses` starts at `first_held_out`."""
        frames = mask_losses.shape[1]
        counts = {
            "losses": count_losses,
            "targets": np.arange(first_held_out, frames),
            "planning": count_curve,
            "planning_samples": count_samples,
        }
        arrays = dict(zip(TASKS, [{"losses": mask_losses}, counts], strict=True))
        return cls.of(arrays, frames, first_held_out)


@dataclass(frozen=True)
class PooledLosses:
    """What one kind of source sees.

    planning: for each task, its curve from before the held-out period.
    held_out: for each video that the source may be watching, each task's (ages, frames) losses.
    """

    planning: Curves
    held_out: Sequence[Mapping[str, np.ndarray]]

    def frames(self) -> list[int]:
        return [next(iter(video.values())).shape[1] for video in self.held_out]


def pool(recordings: Sequence[RecordedLosses]) -> PooledLosses:
    planning = {}
    for task in recordings[0].totals:
        totals = np.sum([video.totals[task] for video in recordings], axis=0)
        samples = np.sum([video.samples[task] for video in recordings], axis=0)
        planning[task] = mean_curve(totals, samples)
    held_out = [
        {task: fill_holes(losses) for task, losses in video.held_out.items()}
        for video in recordings
    ]
    return PooledLosses(planning, held_out)


def replay_slots(footage: Sequence[PooledLosses], stride: int, horizon: int) -> int:
    """Take at most half of the shortest held-out period, so that the other half offers starts."""
    shortest = min(min(kind.frames()) for kind in footage)
    return min(horizon, shortest // stride // 2)


def replay(
    system: SweepSystem,
    footage: Sequence[PooledLosses],
    policies: Sequence[str],
    *,
    baseline: str,
    stride: int,
    resamples: int,
    seed: int,
    **options: Any,
) -> list[Replayed]:
    """Plan on the earlier curves, then replay from every frame that leaves room for the horizon.

    The sources take `footage` in turn. `saving` is the baseline's cost minus the policy's on the
    same frames, so its band is far narrower than those of the two costs.
    """
    footage = footage[: system.sources]
    slots = replay_slots(footage, stride, system.horizon)
    problem = replace(system, horizon=slots).problem([kind.planning for kind in footage])
    with policy_errors("in the replay, "):
        results = compare(problem, load_policies([*policies, baseline]), seed=seed, **options)
    names = list(dict.fromkeys(system.task_curves()))
    task_name = np.tile(system.task_curves(), system.sources)
    task_footage = np.repeat(np.arange(system.sources) % len(footage), len(system.task_curves()))
    quantities = [*names, TOTAL, SAVING]

    def by_quantity(shares: list[np.ndarray]) -> np.ndarray:
        """Add the total and the saving to each policy's tasks: (policies × quantities, ...)."""
        tasks = np.reshape(shares, (len(results), len(names), *shares[0].shape))
        total = tasks.sum(axis=1, keepdims=True)
        saving = total[list(results).index(baseline)] - total
        return np.concatenate([tasks, total, saving], axis=1).reshape(-1, *shares[0].shape)

    predicted, replayed, below, above = np.zeros((4, len(results) * len(quantities)))
    starts = 0
    for index, kind in enumerate(footage):
        chosen = {name: (task_footage == index) & (task_name == name) for name in names}
        exposures = [
            (name, exposure(problem, run.ages[:, -slots:], chosen[name], len(kind.planning[name])))
            for run in results.values()
            for name in names
        ]
        predicted += by_quantity([each.sum(0) @ kind.planning[name] for name, each in exposures])
        costs = [
            by_quantity([cost_by_start(each, video[name], stride) for name, each in exposures])
            for video in kind.held_out
        ]
        starts += sum(cost.shape[1] for cost in costs)
        band = summarise(costs, seed=seed, resamples=resamples)
        replayed += band.error
        # Different videos are independent, so their half-widths add in squares.
        below += (band.error - band.low) ** 2
        above += (band.high - band.error) ** 2

    labels = [(policy, quantity) for policy in results for quantity in quantities]
    columns = np.stack([predicted, replayed, replayed - below**0.5, replayed + above**0.5], axis=1)
    rows = zip(labels, columns.tolist(), strict=True)
    return [Replayed._make((*label, *costs, slots, starts)) for label, costs in rows]


def exposure(problem: Problem, ages: np.ndarray, chosen: np.ndarray, max_age: int) -> np.ndarray:
    """Give the (slots, ages) factors by which the `chosen` tasks' errors enter the cost.

    `ages` is (runs, slots, tasks); the result is the mean over its runs.
    """
    weights = np.array([task.weight for task in problem.tasks])[chosen]
    slots, discount = ages.shape[1], problem.discount
    factors = np.zeros((slots, max_age))
    for slot in range(1, slots):
        index = np.minimum(ages[:, slot, chosen].astype(np.int64), max_age) - 1
        by_age = np.bincount(index.ravel(), np.tile(weights, len(ages)), max_age)
        factors[slot] = (discount ** (slot - 1) if discount else 1 / (slots - 1)) * by_age
    return factors / (len(ages) * len(problem.tasks))


def cost_by_start(factors: np.ndarray, losses: np.ndarray, stride: int) -> np.ndarray:
    """Give the real cost of each start, from (slots, ages) factors and (ages, frames) losses."""
    starts = losses.shape[1] - (len(factors) - 1) * stride
    cost = np.zeros(starts)
    for slot, age in zip(*np.nonzero(factors), strict=True):
        cost += factors[slot, age] * losses[age, slot * stride :][:starts]
    return cost
