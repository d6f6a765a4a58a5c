import json
from pathlib import Path

import numpy as np
import pytest
import torch

from pipeline.curves.lstm.torch_models import load_models
from pipeline.curves.prediction import fit_traffic
from pipeline.errors import InputError
from pipeline.settings.training import Training

WAVE = 1e6 + 30 * np.sin(np.arange(200) / 4)


def saved_fit(folder, values=WAVE, **settings):
    fit = fit_traffic({"a": values}, 3, 2, Training(min_steps=50, seeds=2, **settings), 0)
    fit.save_models(folder)
    return fit


@pytest.mark.parametrize(
    ("values", "settings"),
    [
        (WAVE, {}),
        (WAVE - 1e6, {"standardise": False, "hidden": np.int64(20), "window": 2}),
        (np.full(100, 3.0), {}),
    ],
)
def test_torch_modules_give_the_losses_of_the_fit(tmp_path, values, settings):
    fit = saved_fit(tmp_path, values, **settings)
    frames = fit.targets["a"]
    for repeat in range(2):
        models = load_models(tmp_path, repeat)
        assert list(models) == [1, 2, 3]
        for age, model in models.items():
            assert type(model.lstm) is torch.nn.LSTM
            assert model.lags[-1] == 2 * age
            predictions = model(torch.tensor(values[frames[:, None] - model.lags])).detach().numpy()
            expected = np.sqrt(fit.losses["lstm"]["a"][repeat, age - 1])
            np.testing.assert_allclose(abs(predictions - values[frames]), expected, atol=1e-4)


def test_models_of_several_inputs_take_them_in_their_own_units(tmp_path):
    inputs = np.column_stack([np.cos(np.arange(200) / 4), WAVE * 50, np.ones(200)])
    training = Training(min_steps=50, seeds=1)
    fit = fit_traffic({"a": WAVE}, 2, 1, training, 0, inputs={"a": inputs})
    fit.save_models(tmp_path)
    frames, model = fit.targets["a"], load_models(tmp_path)[2]
    predictions = model(torch.tensor(inputs[frames[:, None] - model.lags])).detach().numpy()
    expected = np.sqrt(fit.losses["lstm"]["a"][0, 1])
    np.testing.assert_allclose(abs(predictions - WAVE[frames]), expected, atol=1e-4)


def test_models_that_the_first_release_saved_predict_what_they_did_then():
    models = load_models(Path(__file__).with_name("released_models"))
    predictions = [model(torch.tensor([[18.0, 19.0, 21.0]])).item() for model in models.values()]
    assert predictions == pytest.approx([22.175398, 22.793791])
    assert models[2].lags == (8, 6, 4)


def test_two_runs_write_the_same_bytes(tmp_path):
    def files(folder):
        saved_fit(folder)
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    first = files(tmp_path / "first")
    assert len(first) == 7
    assert files(tmp_path / "second") == first


def newer(content):
    return json.dumps({**json.loads(content), "format_version": 2}).encode()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("models.json", newer, "format version 2 .* upgrade"),
        ("models.json", lambda content: content[:50], "models.json: damaged"),
        ("models.json", lambda content: b"[]", "models.json: damaged"),
        ("head.bias.npy", lambda content: content[:-4] + bytes(4), "head.bias.npy: .*damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, name, change, message):
    saved_fit(tmp_path)
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_models(tmp_path)


def test_a_missing_folder_or_seed_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no models\.json"):
        load_models(tmp_path)
    saved_fit(tmp_path)
    with pytest.raises(InputError, match="numbered 0 to 1"):
        load_models(tmp_path, repeat=2)
