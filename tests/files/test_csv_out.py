import csv
import random

import numpy as np
import pytest

from pipeline.files.tables.csv_out import read_csv, write_csv


@pytest.mark.parametrize("header", [["only"], ["a", "=b"]])
def test_any_text_round_trips_and_none_is_a_formula(tmp_path, header):
    chance = random.Random(0)
    rows = [
        ["".join(chance.choices("'=+-@\t\r\n\",; aé", k=chance.randint(0, 4))) for _ in header]
        for _ in range(2000)
    ]
    path = tmp_path / "out.csv"
    write_csv(path, header, rows)
    assert read_csv(path) == [dict(zip(header, row, strict=True)) for row in rows]
    with path.open(newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@\t\r"))]


def test_numbers_keep_every_digit_and_their_sign(tmp_path):
    numbers = [-0.1, 1 / 3, 5e-324, np.float64(1e300), np.float32(0.1), np.int64(-7)]
    path = tmp_path / "out.csv"
    write_csv(path, ["x", "y"], [(number, None) for number in numbers])
    assert path.read_text().startswith("x,y\n-0.1,\n")
    assert [float(row["x"]) for row in read_csv(path)] == [float(number) for number in numbers]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, ["x"], [[1]])
    with pytest.raises(ZeroDivisionError):
        write_csv(path, ["x"], ([1 / x] for x in (1, 0)))
    assert read_csv(path) == [{"x": "1"}]
    assert list(tmp_path.iterdir()) == [path]


def test_a_damaged_file_is_refused(save, refusal):
    assert "line 3:" in refusal(read_csv, save("a,b\n1,2\n3"))
    assert "empty" in refusal(read_csv, save(""))
