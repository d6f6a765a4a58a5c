"""A user's own policy: a function or class from ages to tasks, whose choices are checked."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from itertools import count, islice
from numbers import Integral
from typing import Any

import numpy as np

from scheduler.checks import PolicyError, ProblemError
from scheduler.compiled import Flags, Ints
from scheduler.model.modes import NEVER, Model, admit
from scheduler.model.one_slot import System
from scheduler.model.problem import Problem
from scheduler.policies.records import RECORDS, PolicyRecord, check_policy
from scheduler.simulation.runs import NONE, State

Policy = Any  # a name in POLICIES, a function, a class, or an object with `decide`

# What a policy is given if it has a parameter of that name.
_EXTRAS = ("problem", "slot", "rng", "room")


def named(policies: Policy | Iterable[Policy] | Mapping[str, Policy]) -> dict[str, Policy]:
    """Key the policies by name. Different ones that share a name get numbers."""
    if isinstance(policies, Mapping):
        found = dict(policies)
    else:
        several = isinstance(policies, Iterable) and not isinstance(policies, str)
        listed = list(policies) if several else [policies]
        found, reserved = {}, {policy for policy in listed if isinstance(policy, str)}
        for policy in listed:
            if isinstance(policy, str):
                found[policy] = policy
            elif not any(policy is known for known in found.values()):
                name = stem = getattr(policy, "__name__", type(policy).__name__)
                numbers = count(2)
                while name in found or name in reserved:
                    name = f"{stem} {next(numbers)}"
                found[name] = policy
    for policy in found.values():
        if not callable(getattr(policy, "decide", policy)):
            check_policy(policy)
    return found


def _parameters(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-in callables have no signature
        return []


def draws(policy: Policy) -> bool:
    """Say whether the policy asks for random numbers, and so needs several runs."""
    parts = [policy, getattr(policy, "decide", None)]
    if inspect.isclass(policy):
        parts.append(policy.__call__)
    return any("rng" in _parameters(part) for part in parts if callable(part))


def record_of(policy: Policy) -> PolicyRecord:
    return RECORDS[policy] if isinstance(policy, str) else PolicyRecord(draws=draws(policy))


class OwnRule:
    """Plays one run of a user's policy. A class is built anew, so runs share no state.

    A choice that does not fit is an error if the policy could have known. One that does not ask
    for the `room` cannot see long updates or a changing link, so such choices are passed over.
    On a changing link its tasks are taken in the order in which it lists them.
    """

    def __init__(self, name: str, policy: Policy, problem: Problem, model: Model) -> None:
        self.name, self.policy, self.problem, self.model = name, policy, problem, model
        self._function: Callable[..., Any] | None = None
        self._wanted: list[str] = []

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints:
        model, stopped = self.model, f"policy {self.name} was stopped in slot {slot}: it"
        try:
            chosen = _listed(self._call(slot, state, chance), model.tasks)
        except (Exception, SystemExit) as error:
            detail = f": {error}" if str(error) else ""
            raise PolicyError(f"{stopped} raised {type(error).__name__}{detail}") from error
        could_know = "room" in self._wanted or (self.problem.simple and state.channels is None)
        try:
            modes = chosen if isinstance(chosen, Mapping) else {}
            tasks = _as_numbers(list(modes) if modes is chosen else chosen, model)
            wanted = np.full(model.tasks, NONE)
            wanted[tasks] = 0
            for task, mode in modes.items():
                wanted[task] = mode_number(model, task, mode)
            order = model.turn if state.channels is None else tasks
            return start_updates(model, state, wanted, order, strict=could_know)
        except ProblemError as error:
            refusal = PolicyError(f"{stopped} {error}")
            refusal.function = self._function
            raise refusal from None

    def _call(self, slot: int, state: State, chance: np.random.Generator) -> Any:
        extras: dict[str, Any] = {"problem": self.problem, "rng": chance}
        if self._function is None:
            policy: Any = self.policy
            if inspect.isclass(policy):
                asked = {key: extras[key] for key in _parameters(policy) if key in extras}
                policy = policy(**asked)
            function: Callable[..., Any] = getattr(policy, "decide", policy)
            self._function = function
            self._wanted = [key for key in _parameters(function)[1:] if key in _EXTRAS]
        extras |= {"slot": slot, "room": "room" in self._wanted and Room(self.model, state)}
        ages = np.minimum(state.ages, self.model.curve_end)
        return self._function(ages, **{key: extras[key] for key in self._wanted})


class Custom(OwnRule):
    """Offers `OwnRule` as a one-slot rule, for programs that call `simulate` themselves."""

    def __init__(self, name: str, policy: Policy, problem: Problem, system: System) -> None:
        super().__init__(name, policy, problem, Model(problem))

    def decide(self, slot: int, ages: Any, chance: np.random.Generator) -> Any:
        return super().decide(slot, State.idle(ages + 1), chance) == 0


def _listed(chosen: Any, tasks: int) -> Any:
    """Write out a set or a generator, but no further than it takes to see that it is too long."""
    if isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes | Mapping | np.ndarray):
        return list(islice(chosen, tasks + 1))
    return chosen


def _as_numbers(chosen: Any, model: Model) -> Ints:
    """Check the tasks that a policy returned. Flags are listed in the order that breaks ties."""
    tasks = model.tasks
    try:
        numbers = np.asarray(chosen)
    except (ValueError, TypeError, RuntimeError):
        numbers = np.asarray(None)
    if numbers.dtype == np.bool_ and numbers.shape == (tasks,):
        return model.turn[numbers[model.turn]]
    if numbers.ndim != 1 or (len(numbers) and numbers.dtype.kind not in "iu"):
        raise ProblemError(
            f"returned {reprlib.repr(chosen)}; return a list of task numbers, or True or False "
            "for every task"
        )
    if len(unknown := numbers[(numbers < 0) | (numbers >= tasks)]):
        raise ProblemError(f"chose task {unknown[0]}, but the tasks are 0 to {tasks - 1}")
    counts = np.bincount(numbers.astype(np.int64), minlength=tasks)
    if counts.max() > 1:
        raise ProblemError(f"chose task {counts.argmax()} more than once")
    return numbers.astype(np.int64)


class Room:
    """What a policy may know of this slot. `take` books updates in it, to see that they fit.

    ages: each task's true age, which may be past the end of its curve.
    held: the number of the mode that each task holds.
    left: the slots that each task's update still takes, or 0 if the task is free.
    channels: the free channels in this slot and the next ones.
    compute: the same for each source.
    """

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._room = model, model.room(state)
        self.ages, self.held, self.left = state.ages.copy(), state.held.copy(), state.left.copy()
        self.channels, self.compute = self._room[0], self._room[1:]

    def take(self, task: int, mode: int | str = 0) -> bool:
        """Book an update if the task is free and it fits in all of its slots."""
        return not self.refusal(task, mode)

    def refusal(self, task: int, mode: int | str) -> str:
        """Book as `take` does. Returns why the update cannot start, or empty text if it can."""
        shapes, number = self._model.shapes, mode_number(self._model, task, mode)
        rows, use = [0, shapes.row[task]], shapes.use[shapes.kind[task], number]
        if self.left[task]:
            return "its last update is still under way"
        if len(short := np.argwhere(use > self._room[rows])):
            side, step = short[0]
            return (
                f"it needs {use[side, step]:,} of the {('channels', 'compute')[side]} in slot "
                f"{step + 1} of its update, with {self._room[rows[side], step]:,} free"
            )
        self._room[rows] -= use
        self.left[task] = shapes.slots[shapes.kind[task], number]
        return ""


def mode_number(model: Model, task: int, mode: object) -> int:
    names = model.problem.tasks[task].mode_names
    if isinstance(mode, str) and mode in names:
        return names.index(mode)
    if isinstance(mode, Integral) and not isinstance(mode, bool) and 0 <= int(mode) < len(names):
        return int(mode)
    raise ProblemError(
        f"chose mode {reprlib.repr(mode)} for task {task}, whose modes are {', '.join(names)}"
    )


def start_updates(model: Model, state: State, wanted: Ints, order: Ints, strict: bool) -> Ints:
    """Return the wanted modes that fit, offering the room to the tasks in `order`.

    If `strict`, all must fit. The refusal has no subject, since only the caller knows who chose.
    """
    if strict and model.problem.simple and state.channels is None:
        check_budgets(model.system, wanted != NONE)
        return wanted
    queue = order[((wanted != NONE) & (state.left == 0))[order]]
    gains = np.where(wanted[:, None] == np.arange(model.slots.shape[1]), 1.0, NEVER)
    started = admit(model.shapes, model.room(state), queue, gains, np.zeros(gains.shape), 0)
    if strict and (started != wanted).any():
        room = Room(model, state)
        for task in order[wanted[order] != NONE].tolist():
            if cause := room.refusal(task, wanted[task]):
                name = model.problem.tasks[task].mode_names[wanted[task]]
                raise ProblemError(f"chose {name!r} for task {task}, but {cause}")
    return started


def check_budgets(system: System, sent: Flags) -> None:
    if (needed := int(system.width[sent].sum())) > system.channels:
        raise ProblemError(
            f"chose tasks {reprlib.repr(np.flatnonzero(sent).tolist())}, which need {needed:,} "
            f"channel{'s' * (needed != 1)}, but the budget is {system.channels:,}"
        )
    load = np.bincount(system.source[sent], minlength=len(system.compute))
    if len(over := np.flatnonzero(load > system.compute)):
        raise ProblemError(
            f"chose {load[over[0]]:,} of the tasks of source {over[0]}, whose compute is "
            f"{system.compute[over[0]]:,}"
        )
