"""The closed-loop replay, against closed forms and a simulation of single packets."""

import csv

import numpy as np
import pytest

from pipeline.capacity.link import Link
from pipeline.replay import policies
from pipeline.replay.engine import CameraGroup, ClosedLoop
from pipeline.replay.links.reading import read_trace
from pipeline.replay.trace import Trace
from pipeline.sending.memory import GapSizes
from tests.replay.systems import AGES, RISING, SLOT, by_packets, recorded, varied


def loop_of(pair, cameras, trace, slots, warm_up=300, places=None, threshold=0, **link):
    way, footage = pair
    if not isinstance(trace, Trace):
        trace = Trace.steady(8 * trace / SLOT)
    groups, link = [CameraGroup([way], cameras, threshold)], Link(trace.rate, SLOT, **link)
    return ClosedLoop(groups, lambda _: footage, link, trace, slots, warm_up, places=places)


def in_turns(*arguments, **options):
    loop = loop_of(*arguments, **options)
    policies.back_to_back(loop)
    return loop.finish()[0]


@pytest.mark.parametrize(("per_slot", "period", "delay"), [(1, 7, 0), (3, 5, 2), (10, 1, 0)])
def test_turns_on_a_steady_link(per_slot, period, delay):
    met = in_turns(
        recorded(RISING, 700), per_slot * period, 700 * per_slot, 700, delay=delay * SLOT
    )
    assert met.by_camera == pytest.approx(RISING[delay : delay + period].mean())
    assert met.per_second == pytest.approx(1 / (period * SLOT))
    assert met.bytes_per_second == pytest.approx(700 * met.per_second)


@pytest.mark.parametrize(("on", "off"), [(30, 10), (8, 52), (95, 5)])
def test_an_on_and_off_link(on, off):
    """While it is on, all five send in each slot. In an outage the age climbs."""
    trace = Trace.of([on * SLOT, off * SLOT], [on * 6000, 0])
    met = in_turns(recorded(AGES, 1000), 5, trace, 10 * (on + off), warm_up=on + off)
    assert met.by_camera == pytest.approx((on - 1 + (off + 1) * (off + 2) / 2) / (on + off))
    assert trace.longest_outage == pytest.approx(off * SLOT)


def test_the_worst_seconds_are_those_of_the_outage():
    trace = Trace.of([36, 4], [1e9, 0])
    met = in_turns(recorded(AGES, 1000), 3, trace, 400)
    # The outage's four seconds have the ages 1 to 40, and the worst two of forty seconds 21 to 40.
    assert met.worst_error == pytest.approx(30.5)
    assert met.by_second[35:40] == pytest.approx([1, 5.5, 15.5, 25.5, 35.5])


def test_the_busy_error_is_over_the_busy_frames_and_holes_take_their_kinds_mean():
    busy = np.arange(60) < 20
    way, footage = recorded(AGES[:, None] * np.where(busy, 3.0, 0), 100, busy)
    footage.losses[:, ::2] = np.nan
    met = in_turns((way, footage), 4, 100, 60_000)
    assert (met.error, met.busy_error) == pytest.approx((2.5, 7.5), rel=0.01)
    assert np.isnan(in_turns(recorded(AGES, 100), 4, 100, 100).busy_error)


def test_ages_past_the_table_are_counted():
    met = in_turns(recorded(AGES[:10], 100), 40, 100, 400)
    assert (met.stale, met.error) == pytest.approx((0.75, (55 + 300) / 40))


def test_a_slow_camera_sends_no_faster_than_it_computes():
    met = in_turns(recorded(AGES, 10, compute=4 * SLOT), 2, 1e6, 400)
    assert (met.per_second, met.error) == pytest.approx((2.5, np.mean([5, 6, 7, 8])))


def test_a_traces_delays_add_to_the_age():
    trace = Trace.of([10, 10], [1e6, 1e6], delays=[0, 3 * SLOT])
    met = in_turns(recorded(AGES, 10), 1, trace, 200, warm_up=200)
    assert met.by_second[[5, 15]] == pytest.approx([1, 4])


def test_lost_packets_age_a_straight_curve_as_their_geometric_law_says():
    cameras, chance = 5, 0.9 * 0.95**3
    met = in_turns(recorded(AGES, 4000), cameras, 4000, 200_000, delivery=0.9, packet_loss=0.05)
    assert met.error == pytest.approx(cameras * (2 - chance) / (2 * chance) + 0.5, rel=0.01)


def test_a_way_with_memory_has_the_size_of_its_real_gap():
    gaps = np.arange(1, 41)
    memory = GapSizes(gaps, 100 + 10.0 * gaps, 1000, 50)
    loop = loop_of(recorded(AGES, 110, memory=memory), 4, 1e6, 5000)
    policies.paced(loop, 10, aligned=True)
    assert loop.finish()[0].bytes_per_second == pytest.approx((4 * 200 + 1000) / 5)


def test_after_a_loss_nothing_decodes_until_a_keyframe():
    """A camera that sends in each slot is fresh if all has arrived since the last keyframe."""
    memory = GapSizes(np.array([1]), np.array([100.0]), 100, 10)
    pair = recorded([0, 1], 100, memory=memory)
    met = in_turns(pair, 20, 1e6, 20_000, packet_loss=0.05)
    assert 1 - met.error == pytest.approx(np.mean(0.95 ** np.arange(1, 11)), rel=0.01)


def test_a_trigger_sends_once_the_summed_error_reaches_its_threshold():
    # 1 + 2 + 3 + 4 is the first sum to reach 9.5.
    met = in_turns(recorded(AGES, 100), 3, 1e6, 400, threshold=9.5)
    assert (met.per_second, met.error) == pytest.approx((2.5, 2.5))
    # With nothing in view it still sends at the oldest age that was measured.
    met = in_turns(recorded(0 * AGES[:20], 100), 3, 1e6, 400, threshold=9.5)
    assert (met.per_second, met.stale) == (pytest.approx(0.5), 0)


def fading(seed, seconds=60):
    """The milliseconds at which a link that fades and stops may deliver a packet."""
    rng = np.random.default_rng(seed)
    rates = np.repeat(rng.gamma(2, 0.05, seconds) * (rng.random(seconds) > 0.15), 1000)
    return np.append(np.repeat(np.arange(1, len(rates) + 1), rng.poisson(rates)), len(rates))


def agreement(trace, moments, cameras, period=None, size=900):
    losses, sizes = varied(0, size=size)
    places = np.random.default_rng(1).integers(len(sizes), size=cameras)
    slots = round(trace.seconds / SLOT)
    loop = loop_of(recorded(losses, sizes), cameras, trace, slots, places=places[:, None].copy())
    policies.first_come(loop, [period]) if period else policies.back_to_back(loop)
    twice = np.append(moments - moments[-1], moments) / 1000 / SLOT
    expected = by_packets(twice, losses, sizes, places, -300, slots, period)
    return loop.finish()[0].error / expected.mean()


@pytest.mark.parametrize(
    ("cameras", "period", "size"), [(3, None, 900), (90, None, 900), (9, None, 9000), (90, 9, 900)]
)
def test_it_agrees_with_a_simulation_of_single_packets(cameras, period, size):
    moments = fading(cameras)
    packets = np.bincount(moments)[1:]
    trace = Trace.of(np.full(len(packets), 1e-3), 1500 * packets)
    assert agreement(trace, moments, cameras, period, size) == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("cameras", "period"), [(100, None), (100, 12)])
@pytest.mark.parametrize(
    "name", ["ATT-LTE-driving-2016", "TMobile-UMTS-driving", "Verizon-LTE-short"]
)
def test_it_does_so_on_recorded_cellular_links(reference, name, cameras, period):
    path = reference / "links" / f"{name}.up"
    moments = np.loadtxt(path, int)
    # A turn of all the cameras takes ten slots at the mean rate.
    size = 1500 * len(moments) / moments[-1] * 1000 * SLOT * 10 / cameras
    ratio = agreement(read_trace(path), moments, cameras, period, size)
    assert ratio == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_it_does_so_on_a_table_of_rates(reference):
    """The rates are taken at a fiftieth, which leaves few enough packets to simulate."""
    path = reference / "links/starlink-motorway.csv"
    rows = sorted(dict(list(csv.reader(path.read_text().splitlines()))[1:]).items())
    packets = np.cumsum([0, *(float(rate) * 20_000 / 12_000 for _, rate in rows)])
    moments = np.interp(np.arange(1, packets[-1]), packets, 1000.0 * np.arange(len(packets)))
    trace = read_trace(path, unit="Mbit/s").share(0.02)
    moments = np.append(moments, 1000 * len(rows))
    assert agreement(trace, moments, 30, size=3000) == pytest.approx(1, abs=0.02)
