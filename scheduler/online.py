"""Scheduling in a deployment: the current ages in, the tasks to send out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.checks import NotApplicable, ProblemError
from scheduler.compiled import Ints
from scheduler.model.grouping import Market
from scheduler.model.problem import Problem
from scheduler.model.system import System
from scheduler.modes.custom import mode_number
from scheduler.modes.model import NONE, Model
from scheduler.modes.policies import Policies
from scheduler.options import DEFAULT_WORK_LIMIT, Options
from scheduler.policies.custom import Custom, Policy, asks_for, named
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

    With modes it remembers the updates that it has started, and tells from the ages which arrived.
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
        self._tasks, self._slot, self.method = len(problem.tasks), 0, ""
        self._chance = generators(seed, run=0)[0]
        self._model: Model | None = None
        if not problem.simple or asks_for(policy, "room"):
            self._model = Model.of(problem)
            chosen = Policies(self._model, options, online=True).choose(name, policy)
            self._general, self.method, self._state = chosen.rule, chosen.method, self._model.start
            return
        self._system = System.of(problem)
        self._rule: Rule
        if not isinstance(policy, str):
            self._rule = Custom(name, policy, problem, self._system)
        elif record_of(policy).searches:
            choice = Best(Market(self._system), options, endless=True).choose()
            self._rule, self.method = choice.rule, choice.method
        else:
            self._rule = online_rule(Market(self._system), policy, fill_idle, options.work)

    def decide(self, ages: Sequence[int] | NDArray[Any]) -> list[int]:
        """The numbers of the tasks to send now, given every task's age (1 is the freshest)."""
        if self._model:
            return list(self.decide_modes(ages))
        known = np.minimum(self._checked(ages) - 1, self._system.oldest)
        sent = self._rule.decide(self._slot, known, self._chance)
        self._slot += 1
        return np.flatnonzero(sent).tolist()

    def decide_modes(
        self, ages: Sequence[int] | NDArray[Any], held: Sequence[int | str] | None = None
    ) -> dict[int, int]:
        """As `decide`, with the number of the mode that each of those tasks starts.

        `held` says which mode each receiver holds, as is needed after a restart.
        """
        if not (model := self._model):
            return dict.fromkeys(self.decide(ages), 0)
        known, last = self._checked(ages), self._state
        arrived = known <= model.shapes.slots[model.shapes.kind, last.sending]
        state = model.advance(last, np.where(arrived, -1.0, 1.0))._replace(ages=known)
        if held is not None:
            if len(held) != self._tasks:
                raise ProblemError(f"held must have a mode for each of {self._tasks} tasks")
            modes = [mode_number(model, task, mode) for task, mode in enumerate(held)]
            state = state._replace(held=np.array(modes))
        started = self._general.decide(self._slot, state, self._chance)
        self._slot, self._state = self._slot + 1, model.begin(state, started)
        tasks = np.flatnonzero(started != NONE)
        return dict(zip(tasks.tolist(), started[tasks].tolist(), strict=True))

    def _checked(self, ages: Sequence[int] | NDArray[Any]) -> Ints:
        expected = f"ages must be {self._tasks} whole numbers from 1 up, one for each task"
        try:
            values = np.asarray(ages)
        except ValueError:
            raise ProblemError(expected) from None
        if values.shape != (self._tasks,) or values.dtype.kind not in "iuf":
            raise ProblemError(expected)
        wrong = np.flatnonzero(~((values >= 1) & (values == np.floor(values))))
        if len(wrong):
            raise ProblemError(f"{expected}; task {wrong[0]} has {values[wrong[0]]}")
        return np.minimum(values, np.int64(limits.MAX_COUNT)).astype(np.int64)
