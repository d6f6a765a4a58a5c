"""A problem as a Gymnasium environment, with the dynamics and the losses of `solve`."""

from typing import Any

import numpy as np

from scheduler.checks import PolicyError, ProblemError
from scheduler.compiled import Ints
from scheduler.model.modes import Model
from scheduler.model.problem import Problem
from scheduler.options import Options
from scheduler.policies.custom import start_updates
from scheduler.simulation.runs import NONE, History, State

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "the environment needs Gymnasium; install aoi-curves with its extra `gym`", name=error.name
    ) from error


class SchedulingEnv(gymnasium.Env[Ints, Any]):
    """A step plays one slot, and an episode is one run.

    observation: each task's age, from 1 to the length of its curve.
    action: 1 for each task to send, and 0 for the others. Tasks that do not fit the budgets are
        dropped in the order that breaks ties. With `strict`, such an action raises `PolicyError`.
        With modes, the observation has four rows: the ages, the modes held, 1 + the mode under way
        or else 0, and the slots that it still takes. The action is 1 + the mode to start, or 0.
    reward: minus the slot's mean of w·p(age), without the discount.
    info: `slot`; after a step, the tasks `sent`; after the last, the run's `cost` as in `solve`.

    `reset(seed=s)` starts run 0 of `solve(..., seed=s)`, and each plain `reset()` the next run.
    """

    def __init__(self, problem: Problem, *, strict: bool = False, slots: int | None = None) -> None:
        self.problem, self.strict = problem, strict
        problem.check_runs(slots := Options(slots=slots).slots_of(problem))
        self._model = model = Model(problem, slots)
        self._modes, ones = model.modes[model.kind], np.ones(model.tasks, np.int64)
        if problem.simple:
            self.observation_space = gymnasium.spaces.MultiDiscrete(model.curve_end, start=ones)
            self.action_space = gymnasium.spaces.MultiBinary(model.tasks)
        else:
            sizes = [model.last_age, self._modes, self._modes + 1, model.longest * ones]
            first = np.outer([1, 0, 0, 0], ones)
            self.observation_space = gymnasium.spaces.MultiDiscrete(np.array(sizes), start=first)
            self.action_space = gymnasium.spaces.MultiDiscrete(self._modes + 1)
        self._run, self._warned = 0, False
        self._history: History | None = None
        self._seed: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Ints, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is None and self._seed is not None:
            self._run += 1
        else:
            self._seed, self._run = int(self.np_random.integers(2**63)) if seed is None else seed, 0
        self._history = History(self._model, self._seed, self._run)
        return self._observe(self._history.state), {"slot": 0}

    def step(self, action: Any) -> tuple[Ints, float, bool, bool, dict[str, Any]]:
        model, history, wanted = self._model, self._history, np.asarray(action)
        if history is None or history.slot == model.horizon:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        state, subject = history.state, f"the action in slot {history.slot}"
        known = wanted.shape == (model.tasks,) and np.isin(wanted, range(self._modes.max() + 1))
        if not np.all(known) or (wanted > self._modes).any():
            choices = "0 or 1" if self.problem.simple else "0, or 1 + a mode's number,"
            raise PolicyError(f"{subject} must be {choices} for each of {model.tasks} tasks")
        try:
            started = start_updates(model, state, wanted.astype(int) - 1, model.turn, self.strict)
        except ProblemError as error:
            raise PolicyError(f"{subject} {error}") from None

        reward = -float(model.cost(state.ages, state.held).mean())
        history.play(started)
        info: dict[str, Any] = {"slot": history.slot, "sent": started != NONE}
        if ended := history.slot == model.horizon:
            info["cost"] = history.estimate()[0]
            self._warned = self._warned or model.warn_if_late("the agent", history.ages.max(axis=0))
        # The observation does not tell the slot, so the end is a truncation.
        return self._observe(history.state), reward, False, ended, info

    def _observe(self, state: State) -> Ints:
        ages, held, sending, left, _ = state
        ages = np.minimum(ages, self._model.last_age)
        return ages if self.problem.simple else np.array([ages, held, sending + 1, left])


gymnasium.register("AoiScheduling-v0", entry_point=f"{__name__}:SchedulingEnv")
