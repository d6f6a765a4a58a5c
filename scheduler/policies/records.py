"""One record for each built-in policy. It serves one-slot problems and modes alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scheduler.checks import ProblemError


@dataclass(frozen=True)
class PolicyRecord:
    """A baseline is written here alone, as a `priority` or an `index`.

    priority: gives each task's priority. It takes the ages (from 0), a function that returns each
        task's present weighted error, and a random generator.
    index: the name of a function in `one_slot.bounds.indices` that gives a (kinds, ages) table.
    """

    priority: Callable[[Any, Any, Any], Any] | None = None
    index: str = ""
    packs: bool = False  # sends the set of the greatest total index, where that is affordable
    draws: bool = False  # uses the generator, so it needs several runs
    priced: bool = False  # sends by falling gain
    repriced: bool = False  # finds its prices again in every slot
    flat: bool = False  # has one price for all slots
    planned: bool = False  # fixes every slot in advance
    searches: bool = False  # is the best that the work limit buys


RECORDS = {
    "mgf": PolicyRecord(priced=True, repriced=True),
    "mgf-static": PolicyRecord(priced=True),
    "mgf-flat": PolicyRecord(priced=True, flat=True),
    "plan": PolicyRecord(planned=True),
    "maf": PolicyRecord(lambda ages, costs, chance: ages.astype(float)),
    "random": PolicyRecord(lambda ages, costs, chance: chance.random(len(ages)), draws=True),
    "mief": PolicyRecord(lambda ages, costs, chance: costs()),
    "best": PolicyRecord(searches=True),
    "whittle": PolicyRecord(index="whittle_table"),
    "max-weight": PolicyRecord(index="drift_weights", packs=True),
}
POLICIES = tuple(RECORDS)


def check_policy(policy: str) -> None:
    if policy not in POLICIES:
        raise ProblemError(f"policy must be one of {', '.join(POLICIES)}, not {policy!r}")
