"""The limits of docs/limits.md on inputs hold through the Python API."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest

from pipeline import InputError, Study, box_curve, load_scenario, series_curve

MIB = 1 << 20
SERIES = np.sin(np.arange(400) / 9)
BOXES = [np.array([[n, 0, n + 9, 9, 0.9]]) for n in range(50)]
HEADER = "frame,x,y,w,h,note\n"


def held(values, max_age=3, **options):
    return series_curve(values, max_age, "last-value", **options)


@pytest.mark.parametrize("read", [held, box_curve])
@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: "1\n" * 5_000_001, "more lines than the limit of 5,000,000"),
        (lambda: ("1," * 10_000 + "1\n") * 3, "more than 10,000 columns"),
        (lambda: HEADER + "1 " * 500_001, "line 2: the line .* 1,000,000 characters"),
        (lambda: HEADER + "1,1,1,1,1," + "a" * 131_073, "line 2: a cell .* 131,072 characters"),
    ],
)
def test_a_table_past_a_limit_is_refused_packed_or_not(read, content, limit, tmp_path):
    for pack in (bytes, gzip.compress):
        (tmp_path / "table").write_bytes(pack(content().encode()))
        with pytest.raises(InputError, match=limit):
            read(tmp_path / "table")


@pytest.mark.parametrize(("read", "most"), [(held, 256), (box_curve, 256), (load_scenario, 32)])
def test_a_large_file_is_refused(read, most, tmp_path):
    (path := tmp_path / "large.csv").touch()
    os.truncate(path, most * MIB + 1)
    with pytest.raises(InputError, match=f"limit of {most} MiB"):
        read(path)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: held(SERIES, 10_001), "1 to 10,000"),
        (lambda: held(SERIES, window=257), "1 to 256"),
        (lambda: held(SERIES[:20]), "too short"),
        (lambda: held(SERIES * 1e200), r"within ±1e\+60"),
        (lambda: held(np.r_[SERIES, np.inf], gaps="skip"), r"within ±1e\+60"),
        (lambda: series_curve(SERIES, 3, "linear", inputs=np.ones((400, 65))), "1 to 64"),
        (lambda: held(SERIES, table_1="no"), "True or False"),
        (lambda: held(__file__, header="no"), "True or False"),
        (lambda: held(__file__, encoding=8), "not a known encoding"),
        (lambda: box_curve([np.tile([0, 0, 5, 5], (1001, 1))] * 3, 1), "limit of 1,000"),
        (lambda: box_curve([[[0, 0, 2e9, 5]]] * 3, 1), "1,000,000,000"),
        (lambda: box_curve([None] * 25_001, 10_000), "limit of 250,000,000"),
        (lambda: box_curve(BOXES, 3, min_score=np.nan), "min-score must be a number"),
        (lambda: box_curve(BOXES, 3, min_score="0.5"), "min-score must be a number"),
        (lambda: box_curve([[[0, 0, 5, 5, np.nan]]] * 3, 1, min_score=0.5), "score that is NaN"),
        (lambda: box_curve(__file__, columns=5), "a name or a list"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_arrays_and_options_past_a_limit_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["videos.width=4098"], "videos.width"),
        (["videos.count=1001"], "videos.count"),
        (
            ["videos=local", f"videos.path={Path(__file__).parent}", "videos.force_fps=true"],
            "needs the true rate",
        ),
        (["labels.mask_values=nonzero"], "needs masks"),
    ],
)
def test_a_study_refuses_settings_of_footage_and_labels(overrides, cause, tmp_path_factory):
    study = Study.create(tmp_path_factory.getbasetemp() / "limits", exist_ok=True)
    with pytest.raises(InputError, match=cause):
        study.dry_run(*overrides)
