"""`aoi curve`, as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.curves.lstm.saved import read_models
from pipeline.settings.training import TABLE_1
from tests.curves.known_series import autoregression

VALUES = (20 + autoregression(np.random.default_rng(0), 3000, 0.8)).round(3)


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{slot},{value},{slot / 2}\n" for slot, value in enumerate(VALUES)]
    Path("a.csv").write_text("slot,level,ramp\n" + "".join(rows))


def test_json_holds_the_true_curve_within_its_band(curve):
    printed = curve("a.csv --column level --max-age 4 --json")
    result = json.loads(printed.out)
    assert list(result) == ["age", "error", "low", "high"]
    assert result["age"] == [1, 2, 3, 4]
    truth = 1 - 0.8 ** (2 * np.arange(1, 5))
    assert (result["low"] < truth).all()
    assert (truth < result["high"]).all()
    assert "warning" not in printed.err


def test_the_csv_is_a_curve_file_for_aoi_schedule(curve, capsys):
    line = "a.csv --column ramp --max-age 3 --predictor last-value"
    assert curve(line).out.splitlines() == [
        "age,error,low,high,samples",
        "1,0.25,0.25,0.25,599",
        "2,1.0,1.0,1.0,599",
        "3,2.25,2.25,2.25,599",
    ]
    assert curve(f"{line} --output out/curve.csv").out == ""
    scenario = {
        "discount": 0.5,
        "horizon": 3,
        "channels": 0,
        "curves": {"mine": {"file": "out/curve.csv"}},
        "sources": [{"compute": 1, "tasks": [{"curve": "mine"}]}],
    }
    Path("scenario.json").write_text(json.dumps(scenario))
    assert main(["schedule", "scenario.json", "--policy", "maf", "--json"]) == 0
    cost = json.loads(capsys.readouterr().out)["policies"]["maf"]["cost"]
    assert cost == pytest.approx(0.25 + 1 / 2 + 2.25 / 4)


def test_a_spreadsheets_export_gives_the_same_curve(curve):
    text = Path("a.csv").read_text().replace(",", ";").replace(".", ",")
    Path("b.csv").write_text(text.replace("level", "уровень"), encoding="cp1251")
    options = "--max-age 2 --predictor linear"
    export = curve(f"b.csv --column уровень --encoding cp1251 --decimal , {options}")
    assert export.out == curve(f"a.csv --column level {options}").out


def test_files_of_one_name_are_pooled_as_separate_recordings(curve):
    for folder, value in (("east", 0), ("west", 1000)):
        Path(folder).mkdir()
        Path(folder, "x.csv").write_text("count\n" + f"{value}\n" * 103)
    printed = curve("east/x.csv west/x.csv --max-age 1 --predictor last-value")
    assert printed.out.splitlines()[1] == "1,0.0,0.0,0.0,40"


def test_table_1_is_used_and_its_warnings_stay_off_stdout(curve):
    printed = curve("a.csv --column level --max-age 1 --table-1 --json --save-models models")
    assert json.loads(printed.out)["age"] == [1]
    assert "warning: the LSTM loses to the linear predictor" in printed.err
    assert read_models(Path("models")).training == TABLE_1


def test_a_slow_drift_gets_a_warning_about_the_band(curve):
    assert "too narrow" in curve("a.csv --column ramp --max-age 1 --predictor constant").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--max-age 0", "--max-age must be"),
        ("--max-age 1000000000000", "--max-age must be"),
        ("--max-age 2999", "a.csv: too short"),
        ("--seeds 1000000000", "seeds must be"),
        ("--seed -1", "seed must be"),
        ("--seeds 100 --max-age 2500", "over the limit"),
        ("--learning-rate nan", "learning_rate must be"),
        ("--output a.csv", "would overwrite"),
        ("--output .", "not an ordinary file"),
        ("--output a.csv/curve.csv", "not a folder"),
        ("--save-models a.csv", "not a folder"),
        ("--save-models models --predictor linear", "needs --predictor lstm"),
        ("./a.csv", "given twice"),
        ("missing.csv", "missing.csv"),
    ],
)
def test_bad_input_gets_one_message(curve, options, message):
    printed = curve(f"a.csv {options} --column level", status=1)
    assert printed.out == ""
    assert printed.err.startswith("error: ")
    assert message in printed.err
    assert len(printed.err.splitlines()) == 1


def test_torch_is_never_imported_and_numba_only_for_the_lstm():
    script = """
import sys
from pipeline.cli import main
line = ["curve", "a.csv", "--column", "level", "--max-age", "1", "--predictor"]
assert main([*line, "linear"]) == 0 and "numba" not in sys.modules
assert main([*line, "lstm"]) == 0 and "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
