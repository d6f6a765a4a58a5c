"""Run policies on a problem and certify them against the lower bound."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from scheduler.bounds.bound import bound
from scheduler.bounds.indices import check_indices
from scheduler.bounds.prices import Prices
from scheduler.checks import NotApplicable, check_long_run, check_size
from scheduler.compiled import clock
from scheduler.model.grouping import Market
from scheduler.model.problem import Problem
from scheduler.model.system import System
from scheduler.modes.model import Model
from scheduler.modes.policies import Policies
from scheduler.modes.results import result_of
from scheduler.modes.summary import summarise_simple
from scheduler.options import DEFAULT_RUNS, DEFAULT_WORK_LIMIT, Options
from scheduler.policies.custom import Custom, Policy, asks_for, draws, named
from scheduler.policies.records import record_of
from scheduler.policies.rules import make_rule
from scheduler.result import Result
from scheduler.search.best import Best, Choice
from scheduler.search.planning import plan
from scheduler.simulation.random_runs import simulate_random
from scheduler.simulation.runs import Run, simulate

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
    [result] = _compare(
        problem, [policy], Options(seed, runs, fill_idle, work_limit, tight, slots)
    ).values()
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
    """As `solve` for each policy. They share one bound and meet the same losses.

    The results go by the policies' own names, or by the keys of a mapping.
    """
    return _compare(problem, policies, Options(seed, runs, fill_idle, work_limit, tight, slots))


def lower_bound(
    problem: Problem, *, work_limit: int = DEFAULT_WORK_LIMIT, tight: bool = False
) -> float:
    """A value that the expected cost of every policy is at or above."""
    options = Options(work_limit=work_limit, tight=tight)
    if not problem.simple:
        return Policies(Model.of(problem), options).bound(tight)
    market = Market(System.of(problem))
    relaxed = bound(market, options.work)
    return Best(market, options).bound(relaxed) if tight else relaxed


def _compare(
    problem: Problem, policies: Iterable[Policy] | Mapping[str, Policy], options: Options
) -> dict[str, Result]:
    chosen, slots = named(policies), options.slots_of(problem)
    records = [record_of(policy) for policy in chosen.values()]
    for policy in chosen.values():
        _check(problem, slots, _runs(problem, policy, options))
    if problem.lossy and any(record.planned for record in records):
        raise NotApplicable(
            "plan fixes every slot in advance, so it does not apply when a task's delivery is "
            "between 0 and 1; use best or mgf, which react to each loss"
        )
    tight = options.tight or any(record.searches for record in records)
    if problem.simple:
        market = Market(System.of(problem, slots))
        if problem.average or any(record.indexed for record in records):
            check_indices(market)
    if problem.average and slots < _LEAST_SLOTS_PER_AGE * problem.longest_wait:
        logger.warning(
            "runs of %d slots are short for curves of %d ages, so a mean cost may still show how "
            "the run began",
            slots,
            problem.longest_wait,
        )

    # A user's policy goes first, so that a fault in it shows before any long search.
    order = sorted(chosen, key=lambda name: isinstance(chosen[name], str))
    results: dict[str, Result] = {}
    in_general = [name for name in order if not problem.simple or asks_for(chosen[name], "room")]
    if in_general or not problem.simple:
        general = Policies(Model.of(problem, slots), options)
        for name in in_general:
            results[name] = result_of(
                general, name, chosen[name], _runs(problem, chosen[name], options)
            )
    if problem.simple:
        best, start = Best(market, options), None
        for name in (name for name in order if name not in in_general):
            results[name], prices = _run(problem, best, name, chosen[name])
            start = start or prices
        lowest = bound(market, options.work, start)
        lowest = best.bound(lowest) if tight else lowest
    else:
        lowest = general.bound(tight)
    return {name: replace(results[name], lower_bound=lowest) for name in chosen}


def _runs(problem: Problem, policy: Policy, options: Options) -> int:
    by_chance = record_of(policy).draws if isinstance(policy, str) else draws(policy)
    return options.runs if problem.lossy or by_chance else 1


def _check(problem: Problem, slots: int, runs: int) -> None:
    if problem.average:
        check_long_run(len(problem.tasks), slots, runs)
    else:
        check_size(len(problem.tasks), slots, problem.longest_curve, runs)


def _run(problem: Problem, best: Best, name: str, policy: Policy) -> tuple[Result, Prices | None]:
    """A result that still lacks its bound, and prices from which the bound can start."""
    market, options, system = best.market, best.options, best.market.system
    began, runs = clock(), _runs(problem, policy, options)
    played: Iterable[Run] | None = None
    choice, prices, record = None, None, record_of(policy)
    if not isinstance(policy, str):
        choice = Choice(Custom(name, policy, problem, system))
    elif record.searches:
        choice = best.choose(runs)
    elif record.planned:
        run, prices = plan(market, options.fill_idle, options.work)
        played = [run]
    elif record.draws:
        played = (simulate_random(system, options.seed, number) for number in range(runs))
    else:
        rule, prices = make_rule(market, policy, options.fill_idle, options.work, runs)
        choice = Choice(rule)
    if choice:
        played = (simulate(system, choice.rule, options.seed, number) for number in range(runs))

    costs, ages = np.empty(runs), np.empty((runs, system.horizon, system.tasks), np.int16)
    packed = []
    for number, run in enumerate(played or ()):
        packed.append(np.packbits(run.sent))
        costs[number], ages[number] = run.cost, run.ages + 1
        if number == 0:
            schedule = [np.flatnonzero(sent).tolist() for sent in run.sent]
            error = system.estimate(run.ages)[1] if system.average else 0.0
    result = Result(name, costs, -np.inf, clock() - began, schedule, ages, batch_stderr=error)
    result = replace(result, _summarise=partial(summarise_simple, problem, ages, packed))
    if choice:
        # A single run without an error is exact already, and agrees with its schedule to the bit.
        expected = choice.expected_cost if problem.lossy or error else None
        result = replace(result, method=choice.method, expected_cost=expected)
    return result, prices
