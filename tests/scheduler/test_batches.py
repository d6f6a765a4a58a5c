"""The vectorised kernels of large systems give what the plain ones do."""

import numpy as np
import pytest

from scheduler.model.one_slot import System
from scheduler.one_slot.bounds import dual
from scheduler.one_slot.bounds.batches import Batches, benefits, many_benefits
from scheduler.one_slot.market import Market
from tests.scheduler import systems


@pytest.mark.parametrize("lossy", [False, True])
def test_values_slopes_and_gains(lossy):
    market = Market(System.of(systems.varied(0, sources=100, ages=12, lossy=lossy)))
    grouping, ages = market.group(market.system.start, 14), market.system.start[market.tasks]
    relaxation, smoothing = grouping.relaxation, 0.01
    prices = np.random.default_rng(0).uniform(0, 0.03, (len(relaxation.budget), 10))
    plain, batched = np.empty((2, *prices.shape))
    value = dual.evaluate(relaxation, prices, smoothing, plain)
    assert Batches(relaxation).evaluate(prices, smoothing, batched) == pytest.approx(value, 1e-12)
    assert batched == pytest.approx(plain, abs=1e-3)

    edges = np.empty((2, len(relaxation.kind), relaxation.slots, 2))
    dual.edge_values(relaxation, prices, smoothing, edges[0])
    Batches(relaxation).fill_edges(prices, smoothing, edges[1])
    expected, found = (
        find(relaxation, prices, smoothing, table, 3, grouping.classes, ages)
        for find, table in zip((benefits, many_benefits), edges, strict=True)
    )
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("lossy", [False, True])
def test_slopes_when_some_ages_hold_no_task(lossy):
    market = Market(System.of(systems.varied(1, sources=100, ages=6, lossy=lossy)))
    relaxation = market.group(market.system.start, 30).relaxation
    # Nothing is sent at a prohibitive price, so the ages that would follow from it stay empty.
    prices = np.zeros((len(relaxation.budget), 30))
    prices[0] = 1e6
    prices[0, [0, 1, 3, 14, 17, 28]] = 0.01
    plain, batched = np.empty((2, *prices.shape))
    dual.evaluate(relaxation, prices, 0.01, plain)
    Batches(relaxation).evaluate(prices, 0.01, batched)
    assert batched == pytest.approx(plain, abs=1e-3)
