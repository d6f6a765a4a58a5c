"""The numba LSTM against torch's."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from pipeline.curves.lstm.network import Lstm, initial_parameters


class TorchLstm(torch.nn.Module):
    def __init__(self, parameters):
        super().__init__()
        hidden = parameters["head.weight"].shape[1]
        inputs = parameters["lstm.weight_ih_l0"].shape[1]
        self.lstm = torch.nn.LSTM(inputs, hidden, batch_first=True)
        self.head = torch.nn.Linear(hidden, 1)
        self.load_state_dict({name: torch.tensor(array) for name, array in parameters.items()})

    def forward(self, windows):
        return self.head(self.lstm(torch.atleast_3d(windows))[0][:, -1])[:, 0]


@pytest.fixture(autouse=True)
def one_torch_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


@pytest.mark.parametrize(
    ("hidden", "lags", "batch_size", "rate", "steps", "inputs"),
    [
        (16, [4, 3, 2], 32, 1e-4, 300, 0),
        (16, [6, 4, 2], 32, 1e-2, 60, 0),
        (1, [1], 1, 1e-2, 30, 0),
        (5, [9, 7, 5, 3, 1], 7, 1e-2, 30, 0),
        (40, [2, 1], 50, 1e-3, 30, 0),
        (16, [3, 2, 1], 32, 1e-2, 30, 1),
        (16, [4, 3, 2], 32, 1e-3, 100, 8),
        (5, [7, 5, 3, 1], 7, 1e-2, 30, 3),
        (20, [2, 1], 50, 1e-3, 30, 64),
    ],
)
def test_follows_torch_step_by_step(hidden, lags, batch_size, rate, steps, inputs):
    """With no inputs, the series is predicted from its own past."""
    rng = np.random.default_rng(hidden)
    values, lags = rng.poisson(5, 500).astype(np.float32), np.array(lags)
    series = past = torch.tensor(values).double()
    if inputs:
        columns = rng.normal(size=(len(values), inputs)).astype(np.float32)
        values, past = np.column_stack([columns, values]), torch.tensor(columns).double()
    parameters = initial_parameters(hidden, rng, inputs or 1)
    ours, theirs = Lstm(parameters, lags, batch_size), TorchLstm(parameters).double()
    optimiser = torch.optim.Adam(theirs.parameters(), lr=rate)
    for step in range(steps):
        size = rng.integers(1, batch_size + 1) if step % 4 == 3 else batch_size
        batch = rng.integers(lags[0], len(values), size)
        expected = theirs(past[batch[:, None] - lags])
        np.testing.assert_allclose(ours.predict(values, batch), expected.detach(), atol=2e-5)

        optimiser.zero_grad()
        torch.nn.functional.mse_loss(expected, series[batch]).backward()
        optimiser.step()
        ours.train(values, batch[None], np.array([rate]))
        for name, array in ours.parameters().items():
            # A step moves each weight by about `rate`.
            np.testing.assert_allclose(array, theirs.state_dict()[name], rtol=0, atol=rate / 100)


def test_epochs_in_one_call_equal_their_batches_one_by_one():
    rng = np.random.default_rng(0)
    values = rng.normal(size=100).astype(np.float32)
    parameters = initial_parameters(16, rng)
    whole, stepwise = (Lstm(parameters, np.array([3, 2, 1]), 32) for _ in range(2))
    epochs, rates = rng.integers(3, 100, (2, 70)), np.linspace(0.01, 0.001, 6)
    whole.train(values, epochs, rates)
    batches = [batch for epoch in epochs for batch in np.split(epoch, [32, 64])]
    for batch, rate in zip(batches, rates, strict=True):
        stepwise.train(values, batch[None], np.array([rate]))
    np.testing.assert_equal(whole.parameters(), stepwise.parameters())


def test_saturated_gates_match_torch():
    magnitudes = np.geomspace(1e-6, 1e30, 200)
    values = np.concatenate([magnitudes, -magnitudes]).astype(np.float32)
    parameters = initial_parameters(16, np.random.default_rng(0))
    targets, lags = np.arange(3, len(values)), np.array([3, 2, 1])
    expected = TorchLstm(parameters)(torch.tensor(values[targets[:, None] - lags]))
    predictions = Lstm(parameters, lags, 32).predict(values, targets)
    np.testing.assert_allclose(predictions, expected.detach(), atol=1e-6)


@pytest.mark.parametrize("target", [2, 10])
def test_a_window_outside_the_series_is_refused(target):
    model = Lstm(initial_parameters(16, np.random.default_rng(0)), np.array([3, 2, 1]), 32)
    with pytest.raises(IndexError):
        model.predict(np.zeros(10, np.float32), np.array([target]))


TRAIN_AND_PREDICT = """
import numpy as np
from pipeline.curves.lstm.network import Lstm, initial_parameters
rng = np.random.default_rng(0)
values = np.sin(np.arange(400, dtype=np.float32) / 5)
model = Lstm(initial_parameters(16, rng), np.array([3, 2, 1]), 32)
model.train(values, rng.integers(3, 400, (1, 3200)), np.full(100, 0.01))
predictions = model.predict(values, np.arange(3, 400))
"""


def test_a_cpu_without_wide_vectors_gives_the_same_model(tmp_path):
    script = f"{TRAIN_AND_PREDICT}np.save({str(tmp_path / 'generic.npy')!r}, predictions)"
    environment = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    native = {}
    exec(TRAIN_AND_PREDICT, native)
    np.testing.assert_allclose(np.load(tmp_path / "generic.npy"), native["predictions"], atol=1e-4)
