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

_EXTRAS = ("problem", "slot", "rng")  # what a policy is given if it has a parameter of that name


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


class Custom:
    """The rule of one run. A class is built anew for it, so that no run sees another's state."""

    def __init__(self, name: str, policy: Policy, problem: Problem, system: System) -> None:
        self.name, self.policy, self.problem, self.system = name, policy, problem, system
        self.function: Callable[..., Any] | None = None
        self.wanted: list[str] = []

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        extras = {"problem": self.problem, "slot": slot, "rng": chance}
        try:
            function = self.function or self._start(chance)
            chosen = function(ages + 1, **{name: extras[name] for name in self.wanted})
            chosen = _listed(chosen, self.system.tasks)
        except (Exception, SystemExit) as error:
            cause = f"it raised {type(error).__name__}{f': {error}' if str(error) else ''}"
            raise self._stopped(slot, cause) from error
        try:
            sent = _as_flags(chosen, self.system.tasks)
            check_budgets(self.system, sent)
        except ProblemError as error:
            raise self._stopped(slot, f"it {error}") from None
        return sent

    def _start(self, chance: np.random.Generator) -> Callable[..., Any]:
        policy = self.policy
        if inspect.isclass(policy):
            given = {"problem": self.problem, "rng": chance}
            policy = policy(**{name: given[name] for name in _parameters(policy) if name in given})
        function = policy.decide if hasattr(policy, "decide") else policy
        self.function = function
        self.wanted = [name for name in _parameters(function)[1:] if name in _EXTRAS]
        return function

    def _stopped(self, slot: int, cause: str) -> PolicyError:
        return PolicyError(f"policy {self.name} was stopped in slot {slot}: {cause}")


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
