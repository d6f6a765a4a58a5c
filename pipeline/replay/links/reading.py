"""A recorded link from a Mahimahi trace, iperf3's JSON or a table. The content says which."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.capacity.link import PACKET
from pipeline.capacity.units import RATES, rate_text, time_text
from pipeline.files.messages import fault, quote
from pipeline.files.tables.packed import read_table_text
from pipeline.files.text import Text
from pipeline.replay.links.rates import read_rates
from pipeline.replay.trace import Trace

MAX_SECONDS = 86_400
_MAHIMAHI = re.compile(r"[0-9\s]+", re.ASCII)
_JSON = re.compile(r"\s*+(?:warning:.*+\s*+)*+[{\[]")  # iperf3 may warn before it
_TWO_NUMBERS = re.compile(r"[0-9][ \t]+[0-9]")
_ADVICE = "Run the server with --json and the client with --json --get-server-output."


def read_trace(path: Path, column: str | None = None, unit: str | None = None) -> Trace:
    """`column` and `unit` name a table's rates where its headings do not."""
    text = read_table_text(path)
    is_json = _JSON.match(text.content)
    if is_json or (_MAHIMAHI.fullmatch(text.content) and not _TWO_NUMBERS.search(text.content)):
        if column or unit:
            message = "--uplink-column and --uplink-unit are for a table of times and rates."
            raise fault(path, None, message)
        trace, how = _read_iperf(text) if is_json else _read_mahimahi(text)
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


def _read_iperf(text: Text) -> tuple[Trace, str]:
    try:
        return _intervals(text, json.loads(re.sub(r"(?m)^warning:.*", "", text.content)))
    except json.JSONDecodeError as error:
        message = "the JSON is damaged or cut short."
        if error.msg == "Extra data":
            message = "a second JSON document begins. Keep one test of iperf3 --json in a file."
        raise fault(text.path, error.lineno, message) from None
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        message = "this is not iperf3's JSON, whose intervals each have a sum with start, end and "
        raise fault(text.path, None, f"{message}bytes. Save the rates as a table.") from None


def _intervals(text: Text, test: dict[str, Any]) -> tuple[Trace, str]:
    if "error" in test and not test.get("intervals"):
        raise fault(text.path, None, f"iperf3 measured nothing: {quote(str(test['error']))}.")
    start = test.get("start", {})
    options = start.get("test_start", {})
    own, servers = (
        [each["sum"] for each in intervals if not each["sum"].get("omitted")]
        for intervals in (
            test["intervals"],
            test.get("server_output_json", {}).get("intervals", []),
        )
    )
    # Before version 3.7 an interval did not say whose it is.
    sent = own[0].get("sender", ("accepted_connection" in start) == bool(options.get("reverse")))
    sums, sent = (servers, False) if sent and servers else (own, sent)
    if sent and options.get("protocol") == "UDP":
        message = f"a UDP sender's intervals show what it was told to send, not the link. {_ADVICE}"
        raise fault(text.path, None, message)

    rows = [(each["end"] - each["start"], 0 + each["bytes"]) for each in sums]
    seconds, sizes = np.array(rows, float).T
    if not (np.isfinite(seconds + sizes).all() and (seconds >= 0).all() and (sizes >= 0).all()):
        raise fault(text.path, None, "an interval has a negative or infinite length or size.")
    if not seconds.any():
        raise fault(text.path, None, "the intervals have no length.")
    whose = "sender's" if sent else "receiver's"
    how = f"iperf3's JSON: {len(sums):,} of the {whose} intervals"
    if options.get("reverse"):
        how += ", from the server to the client (-R), which has to be the cameras' direction"
    if 0 < (limit := options.get("target_bitrate") or 0) < np.inf:
        how += f". The test held each stream to {rate_text(limit)}, so the link may carry more"
    if "error" in test:
        how += f". The test ended early: {quote(str(test['error']))}"
    if sent:
        how += f". A sender counts what it wrote to its socket, which blurs outages. {_ADVICE[:-1]}"
    return Trace.of(seconds[seconds > 0], sizes[seconds > 0]), how
