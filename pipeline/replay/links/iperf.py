"""The output of `iperf3 --json`."""

import json
from typing import Any

import numpy as np

from pipeline.capacity.units import rate_text
from pipeline.files.messages import fault, quote
from pipeline.files.text import Text
from pipeline.replay.trace import Trace

_ADVICE = "Run the server with --json and the client with --json --get-server-output."


def read_iperf(text: Text) -> tuple[Trace, str]:
    try:
        return _read(text, json.loads(text.content))
    except json.JSONDecodeError as error:
        message = "the JSON is damaged or cut short."
        if error.msg == "Extra data":
            message = "a second JSON document begins. Keep one test of iperf3 --json in a file."
        raise fault(text.path, error.lineno, message) from None
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        message = "this is not iperf3's JSON, whose intervals each have a sum with start, end and "
        raise fault(text.path, None, f"{message}bytes. Save the rates as a table.") from None


def _read(text: Text, test: dict[str, Any]) -> tuple[Trace, str]:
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
    if limit := options.get("target_bitrate"):
        how += f". The test held each stream to {rate_text(limit)}, so the link may carry more"
    if "error" in test:
        how += f". The test ended early: {quote(str(test['error']))}"
    if sent:
        how += f". A sender counts what it wrote to its socket, which blurs outages. {_ADVICE[:-1]}"
    return Trace.of(seconds[seconds > 0], sizes[seconds > 0]), how
