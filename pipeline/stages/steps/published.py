"""The tables behind the printed Fig. 4, from the authors' two released files."""

import logging
from pathlib import Path

import numpy as np

from pipeline.disk import sha256
from pipeline.errors import InputError
from pipeline.files.scenarios.curve import read_curve_rows
from pipeline.sources.published import SEGMENTATION_FILE, SHA256, TRAFFIC_FILE

log = logging.getLogger(__name__)

# Each task's file, the factor on its values, and the row that serves as age 1.
_TABLES = {"segmentation": (SEGMENTATION_FILE, 100, 2), "traffic": (TRAFFIC_FILE, 1, 1)}
_EVERY = 5


def read_published(folder: Path) -> dict[str, np.ndarray]:
    """Every fifth row from each file's second, which the figures treat as ages 1 to 20."""
    curves = {}
    for task, (name, factor, first) in _TABLES.items():
        path = folder / name
        if not path.is_file():
            raise InputError(f"published.path: {folder} does not hold {name}")
        ages, errors = read_curve_rows(path)
        curves[task] = factor * errors[ages >= first][::_EVERY]
        if sha256(path) != SHA256[name]:
            log.warning("%s is not byte for byte the released file", path)
    return curves
