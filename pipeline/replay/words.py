"""What the replay adds to an answer, and its sentences."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline.capacity.units import number_text, rate_text, time_text
from pipeline.evaluation.records import OVERALL
from pipeline.replay.attempt import FIRST_COME, TURNS, Suffered
from pipeline.replay.trigger import Saving

_POLICIES = {
    FIRST_COME: "first come, first served",
    TURNS: "taking turns",
    "mgf": "Maximum Gain First",
}
_WORTHWHILE = 0.95  # of the updates at fixed times


class RecordedLink(NamedTuple):
    reading: str  # which file it is, and how it was read
    seconds: float
    mean_rate: float  # bits a second
    longest_outage: float  # seconds
    cameras_at_mean_rate: int | None  # that meet the targets, if there are any


class OnChange(NamedTuple):
    """The outcome of `--trigger change`. `at_fixed_times` is from the same frames as the answer."""

    used: bool  # or else it gained nothing, and the answer is that for fixed times
    at_fixed_times: float | None  # the cameras or the rate, if one of those was sought
    savings: Sequence[Saving]


def link_lines(link: RecordedLink) -> Iterator[str]:
    outage = f"a longest outage of {time_text(link.longest_outage)}"
    yield link.reading
    yield (
        f"It lasts {time_text(link.seconds)}, with a mean rate of {rate_text(link.mean_rate)} and "
        f"{outage if link.longest_outage else 'no outage'}."
    )
    if (count := link.cameras_at_mean_rate) is not None:
        yield f"A steady link at that rate would carry {count:,} camera{'s' * (count != 1)}."


def policy_rows(rows: Sequence[Suffered]) -> list[list[str]]:
    cells = [["policy", "task", "error", "while busy", "worst twentieth"]]
    for policy, task, *figures in rows:
        texts = ["-" if math.isnan(figure) else number_text(figure) for figure in figures]
        cells.append([_POLICIES.get(policy, policy), task, *texts])
    return cells


def trigger_lines(trigger: OnChange, fixed: str) -> Iterator[str]:
    """`fixed` is a phrase for what fixed times achieve, or nothing."""
    if trigger.used:
        yield (
            "Cameras send on change, so each runs its model in every slot. The thresholds and the "
            "answer come from the frames before the held-out period." + fixed
        )
    else:
        yield "Sending on change gains nothing here, so the answer is that for fixed times."
    for row in trigger.savings:
        name = row.task if row.video == OVERALL else f"{row.task} of {row.video}"
        saved = f"{1 - row.updates:.0%}" if row.updates < _WORTHWHILE else "next to none"
        yield (
            f"With a threshold of {number_text(row.threshold)} on the summed error, {name} has an "
            f"error of {number_text(row.error)} on the held-out frames. There it saves {saved} of "
            f"the updates: on a free link it sends every {time_text(row.every)}, where fixed times "
            f"need one every {time_text(row.fixed_every)} for the same error."
        )
