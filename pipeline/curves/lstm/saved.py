"""Trained LSTMs on disk: models.json, and one .npy file for each of torch's parameters."""

from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from pipeline.curves.training import Scaling
from pipeline.disk import atomic_write, read_json, sha256, write_json
from pipeline.errors import InputError
from pipeline.settings.training import Training

FORMAT_VERSION = 1
MANIFEST = "models.json"


def parameter_shapes(hidden: int, inputs: int = 1) -> dict[str, tuple[int, ...]]:
    """The state dict of a torch module with a one-layer `lstm` and a linear `head`."""
    return {
        "lstm.weight_ih_l0": (4 * hidden, inputs),
        "lstm.weight_hh_l0": (4 * hidden, hidden),
        "lstm.bias_ih_l0": (4 * hidden,),
        "lstm.bias_hh_l0": (4 * hidden,),
        "head.weight": (1, hidden),
        "head.bias": (1,),
    }


@dataclass(frozen=True)
class Models:
    """One LSTM per seed and age. Each parameter is float32, (seeds, ages, *its shape in torch)."""

    parameters: dict[str, np.ndarray]
    scaling: Scaling
    stride: int
    training: Training
    inputs: tuple[Scaling, ...] = ()  # one for each input; none if the series is its own input

    @property
    def max_age(self) -> int:
        return int(self.parameters["head.bias"].shape[1])


def write_models(models: Models, folder: Path) -> None:
    hashes = {}
    for name, array in models.parameters.items():
        path = folder / f"{name}.npy"
        with atomic_write(path) as file:
            np.save(file, array.astype("<f4", copy=False), allow_pickle=False)
        hashes[path.name] = sha256(path)
    scaling = asdict(models.scaling)
    if models.inputs:
        # Here, a release that knows of one input only refuses the file instead of misreading it.
        scaling["inputs"] = [asdict(column) for column in models.inputs]
    manifest = {
        "format_version": FORMAT_VERSION,
        "max_age": models.max_age,
        "stride": int(models.stride),
        "scaling": scaling,
        "training": asdict(models.training),
        "sha256": hashes,
    }
    write_json(folder / MANIFEST, manifest)


def read_models(folder: Path) -> Models:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder}: no {MANIFEST} here; give the folder of the trained models")
    try:
        manifest = read_json(path)
        if manifest["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: format version {manifest['format_version']} is not the "
                f"{FORMAT_VERSION} that this release reads; upgrade aoi-curves"
            )
        training = Training(**manifest["training"])
        parameters = {
            name: _read_array(folder / f"{name}.npy", manifest["sha256"][f"{name}.npy"])
            for name in parameter_shapes(training.hidden)
        }
        scaling = dict(manifest["scaling"])
        inputs = tuple(Scaling(**column) for column in scaling.pop("inputs", ()))
        return Models(parameters, Scaling(**scaling), manifest["stride"], training, inputs)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged ({error!r}); train the models again") from error


def _read_array(path: Path, checksum: str) -> np.ndarray:
    if not path.is_file() or sha256(path) != checksum:
        raise InputError(f"{path}: missing, damaged or from another run; train the models again")
    return np.load(path, allow_pickle=False)
