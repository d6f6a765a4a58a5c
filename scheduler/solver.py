"""Run policies on a problem and certify them against the lower bound."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

from scheduler.checks import NotApplicable
from scheduler.compiled import clock
from scheduler.model.problem import Problem
from scheduler.modes.policies import ModePolicies
from scheduler.one_slot.bounds.indices import check_indices
from scheduler.one_slot.policies import OneSlotPolicies
from scheduler.options import DEFAULT_RUNS, DEFAULT_WORK_LIMIT, Options
from scheduler.policies.custom import OwnRule, Policy, named, record_of
from scheduler.result import Result
from scheduler.simulation.results import result_of
from scheduler.simulation.runs import Choice

logger = logging.getLogger(__name__)

_LEAST_SLOTS_PER_AGE = 5  # so that the warm-up lets a neglected task reach its oldest age


def solve(
    problem: Problem,
    policy: Policy = "mgf",
    *,
    seed: int = 0,
    runs: int = DEFAULT_RUNS,
    fill_idle: bool = True,
    work_limit: int = DEFAULT_WORK_LIMIT,
    tight: bool = False,
    slots: int | None = None,
) -> Result:
    """Schedule `problem` with one of `POLICIES`, or with a function or class from ages to tasks.

    seed, runs: for policies that draw random numbers, and for lossy links. Others run once.
    fill_idle: offer spare capacity to every task that sending would help. False sends only
        tasks with a gain above 0, as Algorithm 1 is written.
    work_limit: the effort of each search, in millions of states of a dynamic program.
    tight: search for the tight bound, as `best` always does.
    slots: the length of a run under the average objective.
    """
    options = Options(seed, runs, fill_idle, work_limit, tight, slots)
    [result] = compare(problem, [policy], **vars(options)).values()
    return result


def compare(
    problem: Problem,
    policies: Iterable[Policy] | Mapping[str, Policy],
    *,
    seed: int = 0,
    runs: int = DEFAULT_RUNS,
    fill_idle: bool = True,
    work_limit: int = DEFAULT_WORK_LIMIT,
    tight: bool = False,
    slots: int | None = None,
) -> dict[str, Result]:
    """Run `solve` for each policy. They share one bound and meet the same losses.

    The results go by the policies' own names, or by the keys of a mapping.
    """
    options = Options(seed, runs, fill_idle, work_limit, tight, slots)
    chosen, slots = named(policies), options.slots_of(problem)
    records = {name: record_of(policy) for name, policy in chosen.items()}
    counts = {name: runs if problem.lossy or records[name].draws else 1 for name in chosen}
    problem.check_runs(slots, max(counts.values(), default=1))
    if problem.lossy and any(record.planned for record in records.values()):
        raise NotApplicable(
            "plan fixes every slot in advance, so it does not apply when a task's delivery is "
            "between 0 and 1; use best or mgf, which react to each loss"
        )
    ours = built_in(problem, options)
    if isinstance(ours, OneSlotPolicies) and (problem.average or "whittle" in chosen.values()):
        check_indices(ours.market)
    if problem.average and slots < _LEAST_SLOTS_PER_AGE * problem.longest_wait:
        logger.warning(
            "runs of %d slots are short for curves of %d ages, so a mean cost may still show how "
            "the run began",
            slots,
            problem.longest_wait,
        )

    results = {}
    # A user's policy goes first, so that a fault in it shows before any long search.
    for name, policy in sorted(chosen.items(), key=lambda item: isinstance(item[1], str)):
        began = clock()
        if isinstance(policy, str):
            choice, dynamics = ours.choose(policy, counts[name]), ours.dynamics
        else:
            choice, dynamics = Choice(OwnRule(name, policy, problem, ours.model)), ours.model
        results[name] = result_of(problem, dynamics, name, choice, seed, counts[name], began)
        if not problem.simple:
            ours.model.warn_if_late(name, results[name].ages.max(axis=(0, 1)))
    lowest = ours.bound(tight or any(record.searches for record in records.values()))
    return {name: replace(results[name], lower_bound=lowest) for name in chosen}


def lower_bound(
    problem: Problem, *, work_limit: int = DEFAULT_WORK_LIMIT, tight: bool = False
) -> float:
    """Return a cost that no policy can beat in expectation."""
    return built_in(problem, Options(work_limit=work_limit, tight=tight)).bound(tight)


def built_in(
    problem: Problem, options: Options, online: bool = False
) -> OneSlotPolicies | ModePolicies:
    """The built-in policies and the bound, with the fast kernels wherever they apply."""
    return (OneSlotPolicies if problem.simple else ModePolicies)(problem, options, online)
