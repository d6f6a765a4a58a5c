"""A recorded link from a file, whose content says what kind it is."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.capacity.link import PACKET
from pipeline.capacity.units import RATES, rate_text, time_text
from pipeline.files.messages import fault
from pipeline.files.tables.packed import read_table_text
from pipeline.files.text import Text
from pipeline.replay.links.iperf import read_iperf
from pipeline.replay.links.rates import read_rates
from pipeline.replay.trace import Trace

MAX_SECONDS = 86_400
_MAHIMAHI = re.compile(r"[0-9\s]+", re.ASCII)
_TWO_NUMBERS = re.compile(r"[0-9][ \t]+[0-9]")


def read_trace(path: Path, column: str | None = None, unit: str | None = None) -> Trace:
    """`column` and `unit` name a table's rates where its headings do not."""
    text = read_table_text(path)
    is_json = text.content.lstrip()[0] in "{["
    if is_json or (_MAHIMAHI.fullmatch(text.content) and not _TWO_NUMBERS.search(text.content)):
        if column or unit:
            message = "--uplink-column and --uplink-unit are for a table of times and rates."
            raise fault(path, None, message)
        trace, how = read_iperf(text) if is_json else _read_mahimahi(text)
    else:
        trace, how = read_rates(text, column, unit)
    if not 1e-3 <= trace.seconds <= MAX_SECONDS:
        length = time_text(trace.seconds)
        raise fault(path, None, f"the recording lasts {length}; the limits are 1 ms and 24 hours.")
    if not RATES[0] <= trace.rate <= RATES[1]:
        limits = " to ".join(map(rate_text, RATES))
        raise fault(path, None, f"the mean rate is {trace.rate:.3g} bit/s, outside {limits}.")
    return replace(trace, reading=f"{path.name} was read as {how}.")


def _read_mahimahi(text: Text) -> tuple[Trace, str]:
    """Each line is a millisecond at which a packet may pass, and the last is the period."""
    meaning = (
        "In a Mahimahi trace each line is a millisecond from the start, and they never fall. "
        "A table of rates needs a column of times."
    )
    last = text.content.rsplit(None, 1)[-1].lstrip("0") or "0"
    if len(last) > 12 or not 0 < (period := int(last)) <= 1000 * MAX_SECONDS:
        message = f"the last number has to be from 1 ms to the limit of 24 hours. {meaning}"
        raise fault(text.path, None, message)
    moments = np.fromstring(text.content, np.int64, sep=" ")
    for place in np.flatnonzero(np.diff(moments) < 0)[:1]:
        lines = [number for number, line in enumerate(text.content.split("\n"), 1) if line.strip()]
        message = f"{moments[place + 1]} follows {moments[place]}. {meaning}"
        raise fault(text.path, lines[place + 1], message)
    # A packet passes within the millisecond before its moment. Moment 0 is the last of a period.
    ends, packets = np.unique(np.where(moments, moments, period), return_counts=True)
    lengths = np.column_stack([np.diff(ends, prepend=0) - 1, np.ones_like(ends)]).ravel()
    sizes = np.column_stack([np.zeros_like(ends), PACKET * packets]).ravel()
    trace = Trace.of(lengths[lengths > 0] / 1000, sizes[lengths > 0])
    return trace, f"a Mahimahi trace: {len(moments):,} moments at which {PACKET} B may pass"
