"""One record for each built-in policy. The rest of the package asks a record, never a name."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from scheduler.checks import ProblemError

if TYPE_CHECKING:
    from scheduler.compiled import Floats
    from scheduler.model.one_slot import System


@dataclass(frozen=True)
class PolicyRecord:
    """A baseline is written here alone, as a `priority` or an `index`.

    priority: from the ages, a function that gives the costs, and a generator, to the priorities.
    index: from a `System` to a table of shape (kinds, ages).
    """

    priority: Callable[[Any, Any, Any], Any] | None = None
    index: "Callable[[System], Floats] | None" = None
    packs: bool = False  # sends the set of the greatest total index, where that is affordable
    draws: bool = False  # uses the generator, and nothing else
    priced: bool = False  # sends by falling gain
    repriced: bool = False  # finds its prices again in every slot
    flat: bool = False  # has one price for all slots
    planned: bool = False  # fixes every slot in advance
    searches: bool = False  # is the best that the work limit buys


def _index(name: str) -> "Callable[[System], Floats]":
    """Import the function on first use, so that listing the policies never waits for numba."""
    return lambda system: getattr(import_module("scheduler.one_slot.bounds.indices"), name)(system)


RECORDS = {
    "mgf": PolicyRecord(priced=True, repriced=True),
    "mgf-static": PolicyRecord(priced=True),
    "mgf-flat": PolicyRecord(priced=True, flat=True),
    "plan": PolicyRecord(planned=True),
    "maf": PolicyRecord(lambda ages, costs, chance: ages.astype(float)),
    "random": PolicyRecord(lambda ages, costs, chance: chance.random(len(ages)), draws=True),
    "mief": PolicyRecord(lambda ages, costs, chance: costs()),
    "best": PolicyRecord(searches=True),
    "whittle": PolicyRecord(index=_index("whittle_table")),
    "max-weight": PolicyRecord(index=_index("drift_weights"), packs=True),
}
POLICIES = tuple(RECORDS)


def check_policy(policy: str) -> None:
    if policy not in POLICIES:
        raise ProblemError(f"policy must be one of {', '.join(POLICIES)}, not {policy!r}")


def record_of(policy: object) -> PolicyRecord:
    """A user's own policy gets an empty record."""
    return RECORDS[policy] if isinstance(policy, str) else PolicyRecord()
