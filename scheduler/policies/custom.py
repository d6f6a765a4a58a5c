"""A user's own policy: a function or class from ages to tasks, checked in every slot."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from scheduler.checks import PolicyError, ProblemError
from scheduler.compiled import Flags, Ints
from scheduler.model.problem import Problem
from scheduler.model.system import System
from scheduler.policies.records import check_policy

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


def asks_for(policy: Policy, name: str) -> bool:
    parts = [policy, getattr(policy, "decide", None)]
    if inspect.isclass(policy):
        parts.append(policy.__call__)
    return any(name in _parameters(part) for part in parts if callable(part))


def draws(policy: Policy) -> bool:
    """Whether the policy asks for random numbers, and so needs several runs."""
    return asks_for(policy, "rng")


class Caller:
    """Calls a policy in one run. A class is built anew, so that no run sees another's state."""

    def __init__(self, name: str, policy: Policy, problem: Problem) -> None:
        self.name, self.policy, self.problem = name, policy, problem
        self.function: Callable[..., Any] | None = None
        self.wanted: list[str] = []

    def call(self, slot: int, ages: Ints, chance: np.random.Generator, room: object = None) -> Any:
        extras = {"problem": self.problem, "slot": slot, "rng": chance, "room": room}
        try:
            function = self.function or self._start(chance)
            chosen = function(ages, **{name: extras[name] for name in self.wanted})
            return _listed(chosen, len(ages))
        except (Exception, SystemExit) as error:
            cause = f"it raised {type(error).__name__}{f': {error}' if str(error) else ''}"
            raise self.stopped(slot, cause) from error

    def _start(self, chance: np.random.Generator) -> Callable[..., Any]:
        policy = self.policy
        if inspect.isclass(policy):
            given = {"problem": self.problem, "rng": chance}
            policy = policy(**{name: given[name] for name in _parameters(policy) if name in given})
        function = policy.decide if hasattr(policy, "decide") else policy
        self.function = function
        self.wanted = [name for name in _parameters(function)[1:] if name in _EXTRAS]
        return function

    def stopped(self, slot: int, cause: str) -> PolicyError:
        return PolicyError(f"policy {self.name} was stopped in slot {slot}: {cause}")


class Custom(Caller):
    """The rule of one run."""

    def __init__(self, name: str, policy: Policy, problem: Problem, system: System) -> None:
        super().__init__(name, policy, problem)
        self.system = system

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        chosen = self.call(slot, ages + 1, chance)
        try:
            sent = as_flags(chosen, self.system.tasks)
            check_budgets(self.system, sent)
        except ProblemError as error:
            raise self.stopped(slot, f"it {error}") from None
        return sent


def _listed(chosen: Any, tasks: int) -> Any:
    """Write out a set or a generator, but no further than it takes to see that it is too long."""
    if isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes | Mapping | np.ndarray):
        return [task for _, task in zip(range(tasks + 1), chosen, strict=False)]
    return chosen


def as_flags(chosen: Any, tasks: int) -> Flags:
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


def check_budgets(system: System, sent: Flags) -> None:
    """The message has no subject, since the caller knows who chose."""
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
