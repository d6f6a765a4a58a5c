"""`aoi curve` with inputs, windows and gaps."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from pipeline.curves.lstm.saved import read_models
from pipeline.report.style import COLOURS
from tests.curves.known_series import autoregression

CORRELATION, DELAY, NOISE = 0.8, 5, 0.3


def save_follower(length):
    """y(t) = x(t − DELAY) + noise, where x is an autoregression of variance 1."""
    rng = np.random.default_rng(0)
    x = autoregression(rng, length + DELAY, CORRELATION)
    y = x[:-DELAY] + NOISE * rng.normal(size=length)
    table = np.column_stack([1000 + 50 * x[DELAY:], rng.normal(size=length), y])
    np.savetxt("a.csv", table, "%.5f", ",", header="x,unrelated,y", comments="")


def closed_form(age, window):
    """x is Markov both ways, so only the value of the window nearest to the delay tells."""
    distance = max(age - DELAY, DELAY - (age + window - 1), 0)
    return NOISE**2 + 1 - CORRELATION ** (2 * distance)


@pytest.mark.parametrize("predictor", ["lstm", "linear"])
def test_a_delayed_series_has_its_closed_form_dip_included(curve, predictor):
    save_follower(25_000)
    line = "a.csv --column y --inputs x,unrelated --windows 3,1 --max-age 8 --seeds 1 --json"
    printed = curve(f"{line} --predictor {predictor}")
    result = json.loads(printed.out)
    assert list(result) == ["window", "age", "error", "low", "high"]
    assert result["window"] == [1] * 8 + [3] * 8 and result["age"] == [*range(1, 9)] * 2
    truth = list(map(closed_form, result["age"], result["window"]))
    np.testing.assert_allclose(result["error"], truth, rtol=0.1)
    assert np.argmin(result["error"][:8]) + 1 == DELAY and "warning" not in printed.err


def test_windows_share_their_targets_a_table_and_a_plot(curve):
    save_follower(600)
    line = "a.csv --column y --inputs x --max-age 4 --predictor linear"
    header, *rows = curve(f"{line} --windows 1,40 --plot out/a.png").out.splitlines()
    assert header == "window,age,error,low,high,samples"
    assert len({row.split(",")[-1] for row in rows}) == 1
    assert rows[4:] == [f"40,{row}" for row in curve(f"{line} --window 40").out.splitlines()[1:]]
    pixels = {bytes(p) for p in (imread("out/a.png")[..., :3] * 255).round().astype("u1")[:, 300]}
    assert [bytes.fromhex(colour[1:]) in pixels for colour in COLOURS[:3]] == [True, True, False]


def test_each_window_keeps_its_own_models(curve):
    save_follower(300)
    curve("a.csv --column y --inputs x,y --windows 1,2 --max-age 1 --epochs 1 --save-models m")
    saved = [read_models(Path("m", f"window-{window}")) for window in (1, 2)]
    assert [(models.training.window, len(models.inputs)) for models in saved] == [(1, 2), (2, 2)]


@pytest.mark.parametrize("hole", ["no rows", "blank", "NaN"])
def test_no_sample_reaches_across_a_gap(curve, refused, hole):
    """The level jumps in each gap, so holding it costs just the ramp unless a gap is crossed."""
    known = [slot for slot in range(1000) if slot % 50 < 47]
    levels = {slot: slot + 1000 * (slot // 50) for slot in known}
    slots = known if hole == "no rows" else range(997)
    rows = [f"{slot},{levels.get(slot, hole.replace('blank', ''))}\n" for slot in slots]
    Path("a.csv").write_text("slot,level\n" + "".join(rows))
    line = "a.csv --max-age 3 --window 2 --predictor last-value"
    assert "line 49" in (message := refused(line)) and "--gaps skip" in message

    printed = curve(f"{line} --gaps skip")
    table = np.loadtxt(printed.out.splitlines()[1:], delimiter=",")
    assert table[:, 1].tolist() == [1, 4, 9] and "skipping 19 run(s)" in printed.err
    # The last 187 targets lie in four stretches, each of which loses one more with each age.
    assert table[:, 4].tolist() == [180, 176, 172]
    too_old = curve("a.csv --gaps skip --window 2 --max-age 60", status=1)
    assert "maximum age of at most 44" in too_old.err


def test_a_blank_input_is_a_gap_too(curve):
    x = autoregression(np.random.default_rng(0), 500, 0.5).round(3)
    rows = [f"{'' if t % 20 == 0 else x[t]},{2 * x[t - 2]}\n" for t in range(500)]
    Path("a.csv").write_text("x,y\n" + "".join(rows))
    line = "a.csv --column y --inputs x --window 1 --max-age 3 --predictor linear --gaps skip"
    first, second, third = json.loads(curve(f"{line} --json").out)["error"]
    assert second < 1e-20 and min(first, third) > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--inputs x,unrelted", "no column 'unrelted'. Did you mean 'unrelated'?"),
        ("--inputs x,X", "name one column twice"),
        ("--inputs=", "number of --inputs"),
        ("--inputs x --predictor last-value", "add 'y' to --inputs"),
        ("--windows 1,five", "such as 1,5,10"),
        ("--windows 0,3", "window must be"),
        ("--windows 1,2 --window 3", "not both"),
        ("--windows 1,250", "too short"),
        ("--plot a.bmp", "--plot writes"),
        ("--plot a.png --output a.png", "would overwrite"),
        ("--receiver forecast", "--receiver is for --boxes"),
        ("--boxes b.txt", "give either"),
        ("--sheet data", "no xlsx workbook"),
    ],
)
def test_bad_input_gets_one_message_and_earlier_results_stay(refused, options, message):
    save_follower(200)
    Path("kept.csv").write_text("earlier")
    assert message in refused(f"a.csv --column y --max-age 2 --output kept.csv {options}")
    assert Path("kept.csv").read_text() == "earlier"


def test_the_cart_poles_angle_is_best_told_by_an_old_velocity(curve, reference):
    line = "--column Angle --inputs Velocity --window 1 --max-age 50 --seeds 1 --epochs 2 --json"
    result = json.loads(curve(line, reference / "series/CartpoleData.xlsx").out)
    best = np.argmin(result["error"])
    assert 15 < result["age"][best] < 35
    assert result["high"][best] < min(result["low"][0], result["error"][-1])


@pytest.mark.parametrize(
    ("name", "column", "place"),
    [("los_speed_first20.csv", "767541", 1), ("occupancy-datatraining.txt", "CO2", 5)],
)
def test_published_tables_give_the_curve_of_the_right_column(curve, reference, name, column, place):
    path = reference / "series" / name
    values = np.loadtxt(path, delimiter=",", skiprows=1, usecols=place)
    printed = curve(f"--column {column} --max-age 6 --predictor last-value", path)
    _, error, _, _, samples = np.loadtxt(printed.out.splitlines()[1:], delimiter=",")[-1, :5]
    assert error == pytest.approx(np.mean((values[6:] - values[:-6])[-int(samples) :] ** 2))


def test_flicker_is_named_in_each_of_the_papers_counts(curve, reference):
    files = sorted(reference.glob("counts/*.csv"))
    assert len(files) == 4
    for path in files:
        assert "flicker" in curve("--max-age 1 --predictor last-value", path).err


def test_flicker_is_not_made_up_from_the_jumps_across_gaps(curve):
    rows = [f"{t},{t % 6 + 100 * (t // 6 % 2)}\n" for t in range(3000) if t % 6 < 5]
    Path("a.csv").write_text("frame,count\n" + "".join(rows))
    line = "a.csv --max-age 1 --window 1 --predictor last-value --gaps skip"
    assert "flicker" not in curve(line).err
