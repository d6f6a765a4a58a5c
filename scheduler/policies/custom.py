"""A user's own policy: a function or class from ages to tasks, checked in every slot."""

import copy
import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from scheduler.checks import PolicyError, ProblemError
from scheduler.compiled import Flags, Ints
from scheduler.model.dynamics import State
from scheduler.model.modes import Model
from scheduler.model.one_slot import System
from scheduler.model.problem import Problem
from scheduler.policies.records import check_policy
from scheduler.policies.room import Gate, Room, mode_number

Policy = Any  # a name in POLICIES, a function, a class, or an object with `decide`

# What a policy is given if it has a parameter of that name.
_EXTRAS = ("problem", "slot", "rng", "room")


def named(policies: Policy | Iterable[Policy] | Mapping[str, Policy]) -> dict[str, Policy]:
    """The policies by the names of their results. Different ones that share a name get numbers."""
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
                for number in range(2, len(listed) + 2):
                    if name in found or name in reserved:
                        name = f"{stem} {number}"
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
    """Whether the policy asks for random numbers, and so needs several runs."""
    parts = [policy, getattr(policy, "decide", None)]
    if inspect.isclass(policy):
        parts.append(policy.__call__)
    return any("rng" in _parameters(part) for part in parts if callable(part))


class OwnRule:
    """One run of a user's policy. A class is built anew, so that no run sees another's state.

    A choice that does not fit is an error if the policy could have known. One that does not ask
    for the `room` cannot see long updates or a changing link, so such choices are passed over.
    """

    def __init__(self, name: str, policy: Policy, problem: Problem, model: Model) -> None:
        self.name, self.policy, self.problem = name, policy, problem
        self.model, self._gate = model, Gate(model)
        self._function: Callable[..., Any] | None = None
        self._wanted: list[str] = []

    def decide(self, slot: int, state: State, chance: np.random.Generator) -> Ints:
        model, stopped = self.model, f"policy {self.name} was stopped in slot {slot}: it"
        try:
            chosen = _listed(self._call(slot, state, chance), model.tasks)
        except (Exception, SystemExit) as error:
            detail = f": {error}" if str(error) else ""
            raise PolicyError(f"{stopped} raised {type(error).__name__}{detail}") from error
        could_know = "room" in self._wanted or (
            self.problem.simple and state.channels is None and not state.left.any()
        )
        try:
            modes = chosen if isinstance(chosen, Mapping) else {}
            wanted = _as_flags(list(modes) if modes is chosen else chosen, model.tasks) - 1
            for task, mode in modes.items():
                wanted[task] = mode_number(model, task, mode)
            return self._gate.start(state, wanted, strict=could_know)
        except ProblemError as error:
            refusal = PolicyError(f"{stopped} {error}")
            refusal.function = self._function
            raise refusal from None

    def _call(self, slot: int, state: State, chance: np.random.Generator) -> Any:
        extras: dict[str, Any] = {"problem": self.problem, "rng": chance}
        if self._function is None:
            policy = self.policy
            if inspect.isclass(policy):
                policy = policy(
                    **{key: extras[key] for key in _parameters(policy) if key in extras}
                )
            self._function = getattr(policy, "decide", policy)
            self._wanted = [key for key in _parameters(self._function)[1:] if key in _EXTRAS]
        extras |= {"slot": slot, "room": "room" in self._wanted and Room(self.model, state)}
        ages = np.minimum(state.ages, self.model.curve_end)
        return self._function(ages, **{key: extras[key] for key in self._wanted})


class Custom:
    """A user's policy as a one-slot rule, for programs that call the one-slot `simulate`."""

    def __init__(self, name: str, policy: Policy, problem: Problem, system: System) -> None:
        self._unstarted = self._rule = OwnRule(name, policy, problem, Model.of(problem))

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        if self._rule is self._unstarted:  # each copy of this object is a run of its own
            self._rule = copy.copy(self._rule)
        return self._rule.decide(slot, State.idle(ages + 1), chance) == 0


def _listed(chosen: Any, tasks: int) -> Any:
    """Write out a set or a generator, but no further than it takes to see that it is too long."""
    if isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes | Mapping | np.ndarray):
        return [task for _, task in zip(range(tasks + 1), chosen, strict=False)]
    return chosen


def _as_flags(chosen: Any, tasks: int) -> Flags:
    try:
        numbers = np.asarray(chosen)
    except (ValueError, TypeError, RuntimeError):
        numbers = np.asarray(None)
    if numbers.dtype == np.bool_ and numbers.shape == (tasks,):
        return numbers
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
    return counts > 0
