"""One record for each built-in policy. The rest of the package asks a record, never a name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scheduler.checks import ProblemError


@dataclass(frozen=True)
class PolicyRecord:
    # A baseline's order, from the ages, a function that gives each task's cost, and a generator.
    priority: Callable[[Any, Any, Any], Any] | None = None
    draws: bool = False  # uses the generator, and nothing else
    priced: bool = False  # sends by falling gain
    repriced: bool = False  # finds its prices again in every slot
    flat: bool = False  # has one price for all slots
    indexed: bool = False  # ranks by Whittle's index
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
    "whittle": PolicyRecord(indexed=True),
    "max-weight": PolicyRecord(),
}
POLICIES = tuple(RECORDS)


def check_policy(policy: str) -> None:
    if policy not in POLICIES:
        raise ProblemError(f"policy must be one of {', '.join(POLICIES)}, not {policy!r}")


def record_of(policy: object) -> PolicyRecord:
    """A user's own policy has none of the traits."""
    return RECORDS[policy] if isinstance(policy, str) else PolicyRecord()
