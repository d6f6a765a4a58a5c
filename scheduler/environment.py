"""A problem as a Gymnasium environment, with the dynamics and the losses of `solve`."""

from typing import Any

import numpy as np

from scheduler.checks import PolicyError, ProblemError, check_long_run
from scheduler.compiled import Ints
from scheduler.model.problem import Problem
from scheduler.model.system import System
from scheduler.options import Options
from scheduler.policies.custom import check_budgets
from scheduler.simulation.runs import advance, generators

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "the environment needs Gymnasium; install aoi-curves with its extra `gym`", name=error.name
    ) from error


class SchedulingEnv(gymnasium.Env[Ints, Any]):
    """A step is a slot, and an episode is a run.

    observation: each task's age, from 1 to the length of its curve.
    action: 1 for each task to send, and 0 for the others. Tasks that do not fit the budgets are
        dropped in the order that breaks ties. With `strict`, such an action raises `PolicyError`.
    reward: minus the slot's mean of w·p(age), without the discount.
    info: `slot`; after a step, the tasks `sent`; after the last, the run's `cost` as in `solve`.

    `reset(seed=s)` starts run 0 of `solve(..., seed=s)`, and each plain `reset()` the next run.
    """

    def __init__(self, problem: Problem, *, strict: bool = False, slots: int | None = None) -> None:
        self.problem, self.strict = problem, strict
        self._system = system = System.of(problem, Options(slots=slots).slots_of(problem))
        check_long_run(system.tasks, system.horizon)
        self.observation_space = gymnasium.spaces.MultiDiscrete(
            system.oldest + 1, start=np.ones_like(system.oldest)
        )
        self.action_space = gymnasium.spaces.MultiBinary(system.tasks)
        self._history = np.empty((system.horizon, system.tasks), np.int16)
        self._slot, self._run = system.horizon, 0
        self._seed: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None and self._seed is not None:
            self._run += 1
        else:
            self._seed, self._run = int(self.np_random.integers(2**63)) if seed is None else seed, 0
        self._links = generators(self._seed, self._run)[1]
        self._slot, self._ages = 0, self._system.start
        return self._ages + 1, {"slot": 0}

    def step(self, action: Any) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        system, wanted = self._system, np.asarray(action)
        if self._slot == system.horizon:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        if wanted.shape != (system.tasks,) or not ((wanted == 0) | (wanted == 1)).all():
            raise PolicyError(
                f"the action in slot {self._slot} must be 0 or 1 for each of {system.tasks} tasks"
            )
        if self.strict:
            try:
                check_budgets(system, wanted == 1)
            except ProblemError as error:
                raise PolicyError(f"the action in slot {self._slot} {error}") from None
        sent = system.admit(np.zeros(system.tasks), wanted == 1)

        reward = -float(system.costs[system.kind, self._ages].mean())
        self._history[self._slot] = self._ages
        self._slot, self._ages = self._slot + 1, advance(system, self._ages, sent, self._links)
        info: dict[str, Any] = {"slot": self._slot, "sent": sent}
        if ended := self._slot == system.horizon:
            info["cost"] = system.cost(self._history)
        # The observation does not tell the slot, so the end is a truncation.
        return self._ages + 1, reward, False, ended, info


gymnasium.register("AoiScheduling-v0", entry_point=f"{__name__}:SchedulingEnv")
