"""Scheduling in a deployment: the current ages in, the tasks to send out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler.checks import NotApplicable, ProblemError
from scheduler.compiled import Ints
from scheduler.model.grouping import Market
from scheduler.model.problem import Problem
from scheduler.model.system import System
from scheduler.options import DEFAULT_WORK_LIMIT, Options
from scheduler.policies.custom import Custom, Policy, named
from scheduler.policies.records import record_of
from scheduler.policies.rolling import online_rule
from scheduler.policies.rules import Rule
from scheduler.search.best import Best
from scheduler.simulation.runs import generators


class OnlineScheduler:
    """Decides one slot at a time, for ever. The problem's horizon plays no part.

    `mgf` optimises its prices in every call, over a window that rolls forward. `mgf-static` and
    `mgf-flat` find theirs once, here. `best` does its search here, and `method` says what it
    chose. The options are those of `solve`. One instance serves one system, from one thread at a
    time.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy = "mgf",
        *,
        seed: int = 0,
        fill_idle: bool = True,
        work_limit: int = DEFAULT_WORK_LIMIT,
    ) -> None:
        [(name, policy)] = named([policy]).items()
        if record_of(policy).planned:
            raise NotApplicable(
                "plan fixes every slot in advance; use best or mgf to decide online"
            )
        options = Options(seed=seed, fill_idle=fill_idle, work_limit=work_limit)
        self._system = System.of(problem)
        self._rule: Rule
        self.method = ""
        if not isinstance(policy, str):
            self._rule = Custom(name, policy, problem, self._system)
        elif record_of(policy).searches:
            choice = Best(Market(self._system), options, endless=True).choose()
            self._rule, self.method = choice.rule, choice.method
        else:
            self._rule = online_rule(Market(self._system), policy, fill_idle, options.work)
        self._chance = generators(seed, run=0)[0]
        self._slot = 0

    def decide(self, ages: Sequence[int] | NDArray[Any]) -> list[int]:
        """The numbers of the tasks to send now, given every task's age (1 is the freshest)."""
        sent = self._rule.decide(self._slot, self._table_ages(ages), self._chance)
        self._slot += 1
        return np.flatnonzero(sent).tolist()

    def _table_ages(self, ages: Sequence[int] | NDArray[Any]) -> Ints:
        expected = f"ages must be {self._system.tasks} whole numbers from 1 up, one for each task"
        try:
            values = np.asarray(ages)
        except ValueError:
            raise ProblemError(expected) from None
        if values.shape != (self._system.tasks,) or values.dtype.kind not in "iuf":
            raise ProblemError(expected)
        wrong = np.flatnonzero(~((values >= 1) & (values == np.floor(values))))
        if len(wrong):
            raise ProblemError(f"{expected}; task {wrong[0]} has {values[wrong[0]]}")
        return np.minimum(values, self._system.oldest + 1).astype(np.int64) - 1
