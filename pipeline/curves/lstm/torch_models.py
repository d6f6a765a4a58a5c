"""Saved LSTMs as torch modules."""

from pathlib import Path

import torch
from torch import nn

from pipeline.curves.lstm.saved import read_models
from pipeline.curves.training import Scaling, window_lags
from pipeline.errors import InputError


class SeriesPredictor(nn.Module):
    """Maps (batch, window) values, oldest first, to (batch,) predictions, in the series' units.

    The value in column i lies `lags[i]` frames before the one to predict. A model that was fitted
    on `inputs` takes (batch, window, inputs) values, in the order and units that they had then.
    """

    def __init__(
        self, hidden: int, scaling: Scaling, lags: tuple[int, ...], inputs: tuple[Scaling, ...] = ()
    ) -> None:
        super().__init__()
        self.inputs = inputs or (scaling,)
        self.lstm = nn.LSTM(len(self.inputs), hidden, batch_first=True)
        self.head = nn.Linear(hidden, 1)
        self.mean, self.scale, self.lags = scaling.mean, scaling.scale, lags

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        if not windows.is_floating_point():
            windows = windows.float()
        columns = windows.unbind(-1) if windows.ndim == 3 else (windows,)
        # Scaling in the input's own precision keeps a small signal on a large float64 offset.
        scaled = [
            (column - scaling.mean) / (scaling.scale or 1.0)
            for column, scaling in zip(columns, self.inputs, strict=True)
        ]
        states, _ = self.lstm(torch.stack(scaled, -1).to(self.head.weight.dtype))
        return self.head(states[:, -1]).squeeze(-1).to(windows.dtype) * self.scale + self.mean


def load_models(folder: Path | str, repeat: int = 0) -> dict[int, SeriesPredictor]:
    """The model of each age, for one of the seeds, which are numbered from 0."""
    saved = read_models(Path(folder))
    if not 0 <= repeat < saved.training.seeds:
        last = saved.training.seeds - 1
        raise InputError(f"{folder}: its seeds are numbered 0 to {last}, so there is no {repeat}")
    models = {}
    for age in range(1, saved.max_age + 1):
        lags = tuple(window_lags(age, saved.stride, saved.training.window).tolist())
        model = SeriesPredictor(saved.training.hidden, saved.scaling, lags, saved.inputs)
        model.load_state_dict(
            {name: torch.tensor(array[repeat, age - 1]) for name, array in saved.parameters.items()}
        )
        models[age] = model.eval()
    return models
