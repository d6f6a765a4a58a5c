"""Each built-in policy's rule for a one-slot problem, and the bound."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scheduler.model.dynamics import Decisions, State
from scheduler.model.modes import Model
from scheduler.model.one_slot import System
from scheduler.model.problem import Problem
from scheduler.one_slot.bounds.bound import bound
from scheduler.one_slot.bounds.indices import check_indices
from scheduler.one_slot.bounds.prices import Prices
from scheduler.one_slot.grouping import Market
from scheduler.one_slot.rules import make_rule, online_rule
from scheduler.one_slot.runs import AsGeneral, RandomInBulk, Rule
from scheduler.one_slot.search.best import Best
from scheduler.one_slot.search.planning import plan
from scheduler.options import Options
from scheduler.policies.baselines import Ranked
from scheduler.policies.records import RECORDS
from scheduler.simulation.runs import Choice, GeneralRule, Playback


class OneSlotPolicies:
    """What the policies and the bound share is found once. `online` slots never end."""

    def __init__(self, problem: Problem, options: Options, online: bool = False) -> None:
        self.problem, self.options, self.online = problem, options, online
        self.system = System.of(problem, options.slots_of(problem))
        self.market, self.dynamics = Market(self.system), self.system.dynamics
        self._best = Best(self.market, options, endless=online)
        self._opening: Prices | None = None  # a policy's prices, from which the bound can start

    @cached_property
    def model(self) -> Model:
        return Model.of(self.problem, self.system.horizon)

    def check(self, policies: list[str]) -> None:
        """Refuse a problem that is too large for the indices, if anything will need them."""
        if self.problem.average or "whittle" in policies:
            check_indices(self.market)

    def bound(self, tight: bool) -> float:
        relaxed = bound(self.market, self.options.work, self._opening)
        return self._best.bound(relaxed) if tight else relaxed

    def choose(self, policy: str, runs: int = 1) -> Choice[GeneralRule]:
        if RECORDS[policy].draws and not self.online:
            return Choice(RandomInBulk(self.system))
        found = self._best.choose(runs) if RECORDS[policy].searches else None
        found = found or Choice(self.rule_of(policy, runs))
        rule = _Online(self, found.rule) if self.online else AsGeneral(self.system, found.rule)
        return Choice(rule, found.method, found.expected_cost)

    def rule_of(self, policy: str, runs: int = 1) -> Rule:
        """The rule of any policy but `best`."""
        market, fill_idle, work = self.market, self.options.fill_idle, self.options.work
        if self.online:
            return online_rule(market, policy, fill_idle, work)
        if RECORDS[policy].planned:
            run, prices = plan(market, fill_idle, work)
            rule: Rule = Playback(run.sent)
        else:
            rule, prices = make_rule(market, policy, fill_idle, work, runs)
        self._opening = self._opening or prices
        return rule


class _Online(AsGeneral):
    """Also decides in a slot whose free channels or busy tasks are not those of the problem."""

    def __init__(self, policies: OneSlotPolicies, rule: Rule) -> None:
        super().__init__(policies.system, rule)
        self._policies = policies

    @cached_property
    def _ranked(self) -> Rule:
        """The tables of `best` hold only for the stated budgets, so `mgf` stands in for them."""
        return self.rule if isinstance(self.rule, Ranked) else self._policies.rule_of("mgf")

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Decisions:
        system, channels, busy = self.system, state.channels, state.left.nonzero()[0]
        as_stated = channels in (None, system.channels) and not len(busy)
        if as_stated or not isinstance(self._ranked, Ranked):  # if not, it sends nothing
            return super().decide(slot, state, chance)
        ages = np.minimum(state.ages - 1, system.oldest)
        priority, wanted = self._ranked.rank(slot, ages, chance)
        wanted = state.left == 0 if wanted is None else wanted & (state.left == 0)
        if channels is None:
            channels = system.channels - int(system.width[busy].sum())
        compute = system.compute - np.bincount(system.source[busy], minlength=len(system.compute))
        sent = replace(system, channels=channels, compute=compute).admit(priority, wanted)
        return sent.view(np.int8) - 1
