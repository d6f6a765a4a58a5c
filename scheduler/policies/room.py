"""What fits in a slot, for choices that come from outside: a user's policy, or an agent."""

import reprlib
from numbers import Integral

import numpy as np

from scheduler.checks import ProblemError
from scheduler.compiled import Flags, Ints
from scheduler.model.dynamics import NONE, State
from scheduler.model.modes import Model
from scheduler.model.one_slot import System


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
        """As `take`, but returns why the update cannot start, or nothing if it was booked."""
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


class Gate:
    """Holds choices to the budgets. Its messages have no subject, as the caller knows who chose."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._system = System.of(model.problem) if model.problem.simple else None

    def start(self, state: State, wanted: Ints, strict: bool) -> Ints:
        """The wanted modes that fit, in the order that breaks ties. If `strict`, all must fit."""
        model = self.model
        if strict and self._system and state.channels is None and not state.left.any():
            check_budgets(self._system, wanted != NONE)
            return wanted
        queue = model.turn[((wanted != NONE) & (state.left == 0))[model.turn]]
        started = model.admit(model.room(state), queue, wanted)
        if strict and (started != wanted).any():
            room = Room(model, state)
            for task in model.turn[wanted[model.turn] != NONE].tolist():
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
