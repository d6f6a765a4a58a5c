"""Files of recorded links: Mahimahi's, iperf3's and tables."""

import gzip
import json
import shutil
import socket
import subprocess

import numpy as np
import pytest

from pipeline.api.capacity_options import read_uplink
from pipeline.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(content, name="link.txt", **options):
        content = content if isinstance(content, str | bytes) else json.dumps(content)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_uplink(str(tmp_path / name), **options)

    return read


def rates(trace):
    return 8 * np.diff(trace.carried) / np.diff(trace.times)


def test_mahimahi_moments_may_repeat_and_the_last_is_the_period(read):
    trace = read("0\n2\n2\n1002\n\n2000\n")
    assert (trace.seconds, trace.rate) == pytest.approx((2, 5 * 12_000 / 2))
    assert trace.bytes_by([0.001, 0.002, 1.002, 2, 2.002]) == pytest.approx(
        [0, 3000, 4500, 7500, 10_500]
    )
    assert trace.longest_outage == pytest.approx(0.999)
    assert "Mahimahi" in trace.reading
    assert read("1").rate == read(gzip.compress(b"1\r\n2\r\n")).rate == pytest.approx(12e6)


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("rate (Mbit/s)", 1e6),
        ("throughput_mbps", 1e6),
        ("uploadKbps", 1e3),
        ("UL [MB/s]", 8e6),
        ("bits_per_second", 1),
        ("bytes/sec", 8),
        ("up_mbit_s", 1e6),
        ("Bitrate Mbits/sec", 1e6),
        ("KiB/s", 8192),
    ],
)
def test_a_heading_gives_the_unit(read, heading, factor):
    assert read(f"time_s,{heading}\n0,2\n1,4\n").rate == pytest.approx(3 * factor)


@pytest.mark.parametrize(
    "table",
    [
        "time;rate\n0;1,5 Mbit/s\n0,5;0 Mbit/s\n1;3 Mbit/s\n",
        "elapsed_ms\tdown_mbps\tup_mbps\n0\t9\t1.5\n500\t9\t0\n1000\t9\t3\n",
        "timestamp,kbps\n1713543781000,3000\n1713543780500,0\n1713543780000,1500\n",
        "kbps,when\n1500,2024-04-19T23:59:59.5Z\n0,2024-04-20T00:00:00Z\n3000,2024-04-20T00:00:00.5Z",
        "t (s),kbps\n0,1500\n0,1500\n0.5,0\n1,3000\n",
    ],
)
def test_tables_as_tools_write_them(read, table):
    trace = read(table)
    assert rates(trace) == pytest.approx([1.5e6, 0, 3e6])
    assert (trace.seconds, trace.longest_outage) == pytest.approx((1.5, 0.5))


@pytest.mark.parametrize(("heading", "unit"), [("time_h", 3600), ("time_min", 60), ("minutes", 60)])
def test_times_may_be_in_minutes_or_hours(read, heading, unit):
    trace = read(f"{heading},mbps,min_rtt_ms\n0,1,40\n1,2,40\n")
    assert (trace.seconds, *trace.delays) == pytest.approx((2 * unit, 0.02, 0.02))


def test_the_options_settle_a_column_and_a_unit(read):
    assert read("0 2\n1 4\n", unit="MB/s").rate == pytest.approx(24e6)
    assert read("time,a,b\n0,1,2\n1,1,4\n", column="b", unit="kbit/s").rate == pytest.approx(3e3)


def test_a_break_is_cut_out_and_ends_an_outage(read):
    values = {**dict.fromkeys(range(8), 8), 8: 0, 9: 0, 500: 0, 501: "", 502: 0, 503: 8}
    trace = read("time (s),kbps\n" + "".join(f"{t},{v}\n" for t, v in values.items()))
    assert (trace.seconds, trace.rate, trace.longest_outage) == pytest.approx((13, 72e3 / 13, 2))
    assert "cut out: 2, of 491 s" in trace.reading


def test_a_list_of_changes_has_no_break(read):
    trace = read("time (s),kbps\n0,8\n59,0\n60,8\n119,0\n120,8\n179,0\n180,8\n")
    assert np.diff(trace.times)[:6] == pytest.approx([59, 1] * 3) and "Break" not in trace.reading


def test_a_round_trip_is_halved_and_a_missing_delay_is_filled(read):
    table = "time_s,mbps,{}\n0,1,40\n1,0,\n2,1,80\n"
    assert read(table.format("rtt_ms")).delays == pytest.approx([0.02, 0.03, 0.04])
    assert read(table.format("Delay (ms)")).delays == pytest.approx([0.04, 0.06, 0.08])


def test_a_missing_delay_is_filled_by_time_where_the_rows_are_out_of_order(read):
    table = "time_s,mbps,delay_ms\n1,1,\n0,1,40\n2,1,80\n"
    assert read(table).delays == pytest.approx([0.04, 0.06, 0.08])


def iperf(sizes, sender=True, **options):
    sums = [
        {"start": n, "end": n + 1, "bytes": size, "omitted": n == 0, "sender": sender}
        for n, size in enumerate(sizes)
    ]
    return {"start": {"test_start": options}, "intervals": [{"sum": each} for each in sums]}


def test_the_receivers_intervals_are_preferred(read):
    sent = iperf([9, 500, 500])
    assert "blurs outages" in read(sent).reading
    assert read(f"warning: a large block size\n{json.dumps(sent)}").rate == 4000
    trace = read(sent | {"server_output_json": iperf([9, 0, 1000], sender=False)})
    assert rates(trace) == pytest.approx([0, 8000]) and "receiver's" in trace.reading


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,upload\n0,1\n1,2\n", "unit of 'upload' is in doubt"),
        ("time,rate (mb/s)\n0,1\n1,2\n", "is in doubt"),
        ("time,MBPS\n0,1\n1,2\n", "is in doubt"),
        ("time,mbps\n0,1\n1000,2\n", "unit of 'time' is in doubt"),
        ("time,mbps\n45401.68263,1\n45401.68332,2\n", "unit of 'time' is in doubt"),
        ("time_s,mbps,delay\n0,1,3\n1,2,3\n", "unit of 'delay' is in doubt"),
        ("time_s,a_mbps,b_mbps\n0,1,3\n1,2,3\n", "--uplink-column"),
        ("time_s,download_mbps\n0,1\n1,2\n", "no column of numbers holds the uplink's"),
        ("time_s,mbps\n0,1\n1,-1\n", "line 3: 'mbps' is negative"),
        ("time_s,mbps\n0,1\n1,1\n1,2\n", "line 4: line 3 has this time too"),
        ("time_s,mbps\n0,0\n1,0\n", "the mean rate is 0"),
        ("time_s,mbps\n0,1\n", "at least two"),
        ("time_s,mbps\n0,1\n50000,1\n", "24 hours"),
        ("mbps\n1.5\n2\n", "no column of times"),
        ("5\n\n9\n7\n", "line 4: 7 follows 9"),
        ("1\n86400001\n", "24 hours"),
        ("0\n", "from 1 ms"),
        ('{"intervals": [', "cut short"),
        ("{}\n{}", "second JSON document"),
        ("[1, 2]", "not iperf3's JSON"),
        ({"intervals": [], "error": "unable to connect"}, "measured nothing: 'unable to connect'"),
        (iperf([1, 1], protocol="UDP"), "told to send"),
        (iperf([1, -1]), "negative"),
        (iperf([1, "1"]), "not iperf3's JSON"),
    ],
)
def test_what_is_in_doubt_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_limit_that_is_no_number_is_not_reported(read):
    assert "held each stream" not in read(iperf([1, 1], target_bitrate=float("nan"))).reading


def test_a_rate_is_told_from_a_file(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    read("1\n", name="2Mbps"), read("1\n", name="lte")
    assert (read_uplink("2Mbps"), read_uplink("lte").rate) == (2e6, pytest.approx(12e6))
    for given, message in [("lte.up", "no such file"), ("2.5Mbat/s", "not a rate")]:
        with pytest.raises(InputError, match=message):
            read_uplink(given)
    with pytest.raises(InputError, match="contradicts"):
        read("time_s,mbps\n0,1\n1,2\n", unit="kbit/s")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("iperf3"), reason="needs iperf3")
@pytest.mark.parametrize(
    ("option", "whose"),
    [("--get-server-output", "receiver's"), ("--reverse", "receiver's"), ("-4", "sender's")],
)
def test_a_real_iperf3_on_loopback(read, option, whose):
    with socket.create_server(("127.0.0.1", 0)) as free:
        common = ["iperf3", "--json", "--port", str(free.getsockname()[1])]
    client = [*common, "-c", "127.0.0.1", "-t", "1", "-b", "2M", "-l", "1400", option]
    server = subprocess.Popen([*common, "-s", "-1", "-B", "127.0.0.1"], stdout=subprocess.DEVNULL)
    try:
        for _ in range(200):  # until the server listens
            output = subprocess.run(client, capture_output=True, timeout=60).stdout
            if "error" not in (test := json.loads(output)):
                break
    finally:
        server.kill()
        server.wait()
    trace = read(output)
    assert trace.rate == pytest.approx(test["end"]["sum_received"]["bits_per_second"], rel=0.05)
    assert whose in trace.reading and "2 Mbit/s" in trace.reading
