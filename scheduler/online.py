"""Scheduling in a deployment: the current ages in, the tasks to send out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scheduler import limits
from scheduler.checks import NotApplicable, ProblemError, whole_number
from scheduler.compiled import Flags, Ints
from scheduler.model.problem import Problem
from scheduler.options import DEFAULT_WORK_LIMIT, Options
from scheduler.policies.custom import OwnRule, Policy, mode_number, named, record_of
from scheduler.simulation.runs import NONE, Choice, State, generators
from scheduler.solver import built_in

_Numbers = Sequence[int] | NDArray[Any]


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
        self._policies = ours = built_in(problem, options, online=True)
        own = not isinstance(policy, str)
        choice = Choice(OwnRule(name, policy, problem, ours.model)) if own else ours.choose(policy)
        self._name, self._rule, self.method = name, choice.rule, choice.method
        self._watches_promises = any(task.max_age for task in problem.tasks)
        self._tasks, self._simple, self._slot = len(problem.tasks), problem.simple, 0
        self._chance, self._last = generators(seed, run=0)[0], ours.dynamics.start

    def decide(
        self, ages: _Numbers, *, channels: int | None = None, busy: _Numbers | None = None
    ) -> list[int]:
        """Return the numbers of the tasks to send now, given each task's age (1 is the freshest).

        channels: those that new updates may take now, on a link that changes. They may be more
            than the problem's, for which the prices were found.
        busy: for each task, whether its last update is still on the link. With this, updates may
            take more or fewer slots than the problem says.
        """
        return list(self.decide_modes(ages, channels=channels, busy=busy))

    def decide_modes(
        self,
        ages: _Numbers,
        held: Sequence[int | str] | _Numbers | None = None,
        *,
        channels: int | None = None,
        busy: _Numbers | None = None,
    ) -> dict[int, int]:
        """Decide as `decide` does, and map each task to the number of the mode that it starts.

        `held` says which mode each receiver holds, as is needed after a restart.
        """
        known = self._checked_ages(ages)
        state = self._next_state(known, None if busy is None else np.asarray(busy))
        if channels is not None:
            channels = whole_number("channels", channels, 0, limits.MAX_COUNT)
        elif busy is not None:
            channels = max(int(self._policies.model.room(state)[0, 0]), 0)
        modes = state.held if held is None or self._simple else self._checked_held(held)
        state = State(known, modes, state.sending, state.left, channels)
        if self._watches_promises and self._policies.model.warn_if_late(self._name, known):
            self._watches_promises = False  # one warning is enough
        started = self._rule.decide(self._slot, state, self._chance)
        self._slot += 1
        if not self._simple:  # one-slot updates leave nothing to remember
            self._last = self._policies.dynamics.begin(state, started)
        tasks = np.flatnonzero(started != NONE)
        return dict(zip(tasks.tolist(), started[tasks].tolist(), strict=True))

    def _next_state(self, ages: Ints, busy: Flags | None) -> State:
        """Work out which modes are held and under way, now that the last slot has passed."""
        last, dynamics = self._last, self._policies.dynamics
        if busy is not None and (busy.shape != ages.shape or busy.dtype != np.bool_):
            raise ProblemError(f"busy must be True or False for each of {self._tasks} tasks")
        if self._simple:
            return last if busy is None else last._replace(sending=busy - 1, left=1 * busy)
        if busy is None:
            arrived = ages <= dynamics.slots[dynamics.kind, last.sending]
        else:  # an overdue update counts as being in its last slot
            arrived = ages <= last.ages
            left = np.where(busy, np.maximum(last.left, 2), np.minimum(last.left, 1))
            sending = np.where(busy, np.maximum(last.sending, 0), last.sending)
            last = State(last.ages, last.held, sending, left)
        return dynamics.advance(last, np.where(arrived, -1.0, 1.0))

    def _checked_held(self, held: Sequence[int | str] | _Numbers) -> Ints:
        model, modes = self._policies.model, np.asarray(held)
        if len(held) != self._tasks:
            raise ProblemError(f"held must have a mode for each of {self._tasks} tasks")
        if modes.dtype.kind == "i" and ((modes >= 0) & (modes < model.modes[model.kind])).all():
            return modes.astype(np.int64)
        return np.array([mode_number(model, task, mode) for task, mode in enumerate(held)])

    def _checked_ages(self, ages: _Numbers) -> Ints:
        expected = f"ages must be {self._tasks} whole numbers from 1 up, one for each task"
        try:
            values = np.asarray(ages)
        except ValueError:
            raise ProblemError(expected) from None
        if values.shape != (self._tasks,) or values.dtype.kind not in "iuf":
            raise ProblemError(expected)
        valid = values >= 1
        if values.dtype.kind == "f":
            valid &= values == np.floor(values)
        if not valid.all():
            raise ProblemError(f"{expected}; task {valid.argmin()} has {values[valid.argmin()]}")
        return np.minimum(values, np.int64(limits.MAX_COUNT)).astype(np.int64)
