"""Quantities as people type them."""

import pytest

from pipeline.capacity import units
from pipeline.errors import InputError


@pytest.mark.parametrize(
    ("read", "value", "texts"),
    [
        (
            units.read_rate,
            2e6,
            ["2Mbps", "2 Mbit/s", "250kB/s", "2Mb/s", "2mbit", "2000 Kbps", 2e6],
        ),
        (
            units.read_rate,
            2e6,
            ["0.25 MB/s", "2e6 bit/s", "250 KBytes/s", " .002Gbit/s ", "2MBIT/S"],
        ),
        (units.read_rate, 8192, ["1KiB/s", "8 Kibit/s"]),
        (units.read_time, 0.08, ["80ms", "80 ms", "0.08s", "80000us", "80000 µs", 0.08]),
        (units.read_time, 0, ["0", "0ms", 0]),
        (units.read_size, 500, ["500B", "0.5 kB", "500 bytes", "4000 bit"]),
        (units.read_share, 0.9, ["0.9", "90%", "90 %"]),
    ],
)
def test_spellings(read, value, texts):
    assert [read(text, "--option") for text in texts] == pytest.approx([value] * len(texts))


@pytest.mark.parametrize(
    ("read", "message", "texts"),
    [
        (units.read_rate, "bits or bytes", ["2mbps", "2mb/s", "2MBPS", "2 gb/s"]),
        (
            units.read_rate,
            "not a rate",
            ["2", "2M", "2MB", "2Mb", "fast", "", "2Mbit/h", True, None],
        ),
        (units.read_rate, "comma", ["1,5Mbit/s", "1,500 kbps"]),
        (units.read_rate, "has to be from", ["0", "-2Mbps", "1e999bps", float("nan")]),
        (units.read_time, "not a time", ["80", "80m", "80 MS", "2Mbps"]),
        (units.read_size, "not a size", ["40", "40b", "40B/s"]),
        (units.read_share, "has to be from", ["90", "0", "101%"]),
        (units.read_number, "not a number", ["nan", "inf", "20%"]),
    ],
)
def test_a_doubtful_one_is_refused(read, message, texts):
    for text in texts:
        with pytest.raises(InputError, match=f"--option .*{message}"):
            read(text, "--option")


def test_rounding_carries_into_the_prefix():
    texts = [units.size_text(size) for size in (0, 999, 999.9, 4_194_304)]
    assert texts == ["0 B", "999 B", "1 kB", "4.19 MB"]
