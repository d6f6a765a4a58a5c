import json

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.files.scenarios.curve import read_curve, read_curve_rows
from pipeline.files.tables.csv_out import write_csv


@pytest.mark.parametrize(
    "header", ["k,p(k)", "AoI,Error", "Age (slots),MSE [m²]", "Δ,loss", "Alter,Fehler"]
)
def test_age_zero_is_dropped_under_any_header(save, header):
    path = save(f"{header}\n2,7\n0,0\n1,5\n")
    assert read_curve(path).tolist() == [5, 7]
    ages, errors = read_curve_rows(path)
    assert (ages.tolist(), errors.tolist()) == ([0, 1, 2], [0, 5, 7])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("age,e\n2,1\n3,1\n", "line 2: the lowest age is 2"),
        ("age,e\n0,1\n", "no row for age 1"),
        ("age,e\n1,1\n-1,1\n0,1\n", "line 3: age -1 is negative"),
        ("age,e\n1,1\n3,1\n5,1\n", "line 3: age jumps"),
        ("age,e\n1,1\n1000000000000,1\n", "line 3: age jumps"),
        ("Alter;Fehler\n1;1\n2;1\n4;1\n", "line 4: Alter jumps"),
        (",error\n0,5\n1,6\n", "may or may not be the age"),
        ("age,a,b\n1,1,2\n", "'a', 'b'"),
        ("age\n1\n2\n", "no column of values"),
    ],
)
def test_refusals(save, refusal, content, cause):
    assert cause in refusal(read_curve, save(content))


def test_bands_and_row_numbers_are_not_the_curve(save):
    assert read_curve(save(",age,mse,std\n0,1,5,0.1\n1,2,6,0.2\n")).tolist() == [5, 6]
    path = save("age,error,low,high,samples,linear\n1,5,,,9,3\n2,6,,,8,4\n")
    assert read_curve(path).tolist() == [5, 6]
    assert read_curve(path, column="linear").tolist() == [3, 4]


def test_a_doubtful_first_age_gets_a_warning(save, caplog):
    assert read_curve(save("error\n\n5\n6\n")).tolist() == [5, 6]
    assert "line 3 is taken as age 1" in caplog.text


VIDEOS = ["all", "=cmd()", "'=cmd()", "#1 north", 'a, "b"; c', "café", "7", "-"]


@pytest.fixture
def pipeline_curves(tmp_path):
    rows = [
        (video, task, age, 100 * number + offset + age, None, None, 50)
        for number, video in enumerate(VIDEOS)
        for task, offset in [("segmentation", 10), ("traffic", 20)]
        for age in (1, 2)
    ]
    path = tmp_path / "curves.csv"
    write_csv(path, ["video", "task", "age", "error", "low", "high", "samples"], rows)
    return path


def test_picking_from_the_pipelines_file(pipeline_curves):
    assert read_curve(pipeline_curves, task="traffic").tolist() == [21, 22]
    for number, video in enumerate(VIDEOS):
        curve = read_curve(pipeline_curves, task="segmentation", video=video)
        assert (curve - 100 * number).tolist() == [11, 12]
    assert read_curve(pipeline_curves, task="traffic", video="cafe\u0301")[0] == 521


def test_a_pick_that_is_missing_or_wrong(pipeline_curves, save, refusal):
    assert "'segmentation', 'traffic'" in refusal(read_curve, pipeline_curves)
    assert "Did you mean 'traffic'?" in refusal(read_curve, pipeline_curves, task="trafic")
    assert "no video 'x'" in refusal(read_curve, pipeline_curves, task="traffic", video="x")
    assert "no column 'task'" in refusal(read_curve, save("age,e\n1,2\n"), task="traffic")


def test_json(save, refusal):
    curve = {"age": [2, 0, 1], "error": [1e-9, 0, 5], "low": [1, 0, None], "predictor": "lstm"}
    path = save(json.dumps(curve, indent="\t").encode("utf-16"), "curve.json")
    assert read_curve(path).tolist() == [5, 1e-9]
    assert "line 15:" in refusal(read_curve, path, column="low")
    assert "one curve" in refusal(read_curve, path, task="traffic")
    assert "2 ages but 1" in refusal(read_curve, save('{"age": [1, 2], "error": [1]}'))
    assert "no list 'age'" in refusal(read_curve, save('{"error": [1]}'))


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_what_aoi_curve_prints(save, capsys, form):
    # On a ramp, the value from δ slots ago is off by exactly δ.
    series = save("".join(f"{slot}\n" for slot in range(300)))
    assert main(["curve", str(series), "--predictor=last-value", "--max-age=3", *form]) == 0
    assert read_curve(save(capsys.readouterr().out, "curve")) == pytest.approx([1, 4, 9])


def test_the_released_curves(reference):
    paths = sorted((reference / "curves").glob("*.csv"))
    assert len(paths) == 7
    for path in paths:
        expected = np.loadtxt(path, delimiter=",", skiprows=1)
        np.testing.assert_array_equal(np.column_stack(read_curve_rows(path)), expected[:, :2])
        np.testing.assert_array_equal(read_curve(path), expected[expected[:, 0] > 0, 1])
