"""Play a rule through the horizon."""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scheduler.compiled import Flags, Ints
from scheduler.model.system import System
from scheduler.policies.rules import Rule


@dataclass(frozen=True)
class Run:
    sent: Flags  # (horizon, tasks)
    ages: NDArray[np.int16]  # (horizon, tasks), from 0
    cost: float


class Playback:
    """A rule that sends what a table of shape (slots, tasks) says, over and over."""

    def __init__(self, sent: Flags) -> None:
        self.sent = sent

    def decide(self, slot: int, ages: Ints, chance: np.random.Generator) -> Flags:
        return self.sent[slot % len(self.sent)]


def generators(seed: int, run: int) -> list[np.random.Generator]:
    """A stream for the policy and another for the links, so all policies meet the same losses."""
    return [
        np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(run, stream)))
        for stream in range(2)
    ]


def simulate(system: System, rule: Rule, seed: int = 0, run: int = 0) -> Run:
    rule = copy.copy(rule)
    choices, links = generators(seed, run)
    sent = np.empty((system.horizon, system.tasks), np.bool_)
    history = np.empty(sent.shape, np.int16)
    reliable = system.reliable
    ages = system.start
    for slot in range(system.horizon):
        history[slot] = ages
        sent[slot] = rule.decide(slot, ages, choices)
        ages = advance(system, ages, sent[slot], None if reliable else links)
    return Run(sent, history, system.cost(history))


def advance(system: System, ages: Ints, sent: Flags, links: np.random.Generator | None) -> Ints:
    """The next slot's ages. Without `links`, everything that is sent arrives."""
    arrived = sent if links is None else sent & (links.random(system.tasks) < system.delivery)
    return np.where(arrived, 0, system.older(ages))
