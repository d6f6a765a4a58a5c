"""Headers of numbers, R's tables, workbooks, arrays and gzip."""

import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from pipeline.files.scenarios.curve import read_curve
from pipeline.files.tables import packed
from pipeline.files.tables.series import read_recording, read_series

VALUES = np.random.default_rng(0).uniform(40, 70, (30, 3)).round(3)


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize("read", [read_series, read_curve])
@pytest.mark.parametrize(
    ("header", "sign"),
    [((773869, 767541, 767542), "far above"), ((0, 1, 2), "from 0"), ((45, 52, 61), "whole")],
)
def test_a_header_of_numbers_is_named_or_questioned(save, refusal, read, header, sign):
    path = save(lines([header, *VALUES]))
    assert read(path, column=str(header[1])).tolist() == VALUES[:, 1].tolist()
    message = refusal(read, path, column="3")
    assert "line 1" in message and "header of numbers or a row of data" in message
    assert sign in message and "could be a header" in refusal(read, path)


def test_a_first_row_like_the_rest_stays_data(save):
    assert read_series(save(lines(VALUES)), "2").tolist() == VALUES[:, 1].tolist()
    curve = [(1, 5), *enumerate(VALUES[:, 0], 2)]
    assert read_curve(save(lines(curve))).tolist() == [5, *VALUES[:, 0]]


def test_the_header_option_settles_what_nothing_else_can(save, caplog):
    counts = np.random.default_rng(0).integers(9, size=(30, 3))
    path = save(lines([(3, 1, 2), *counts]))
    assert read_series(path, "1").tolist() == [3, *counts[:, 0]]
    assert "--header yes" in caplog.text
    assert read_recording(path, "1", header=True).values.tolist() == counts[:, 1].tolist()
    outlier = save(lines([[99999], *VALUES[:, :1]]))
    assert read_recording(outlier, header=False).values[0] == 99999


def test_sensor_ids_may_stand_beside_a_time(save):
    rows = [(f"2012-03-01 00:{i:02}", *row) for i, row in enumerate(VALUES)]
    for first in ("timestamp", ""):
        path = save(lines([(first, 773869, 767541, 767542), *rows]))
        assert read_series(path, "767542").tolist() == VALUES[:, 2].tolist()


@pytest.mark.parametrize("separator", [",", " ", "\t", ";"])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("name", ["{}", "row{}"])
def test_r_leaves_the_column_of_row_names_without_a_heading(save, separator, quote, name):
    def table(headings, rows):
        named = [(quote + name.format(i) + quote, *row) for i, row in enumerate(rows, 1)]
        return save(lines([[quote + word + quote for word in headings], *named], separator))

    recording = read_recording(table("abc", VALUES), "a", ["c", "b"])
    assert recording.values.tolist() == VALUES[:, 0].tolist()
    assert recording.inputs.tolist() == VALUES[:, [2, 1]].tolist()
    curve = table(["age", "error"], enumerate(VALUES[:, 0]))
    assert read_curve(curve).tolist() == VALUES[1:, 0].tolist()
    days = [(f"2015-03-{30 - i:02}", value) for i, value in enumerate(VALUES[:, 0])]
    assert read_series(table(["date", "x"], days)).tolist() == VALUES[::-1, 0].tolist()
    if quote:
        assert read_series(table("x", VALUES[:, :1])).tolist() == VALUES[:, 0].tolist()


def test_a_header_that_lacks_its_last_heading_is_not_shifted(save, refusal):
    rows = [(frame, *row[:2]) for frame, row in enumerate(VALUES, 1)]
    assert "3 cells" in refusal(read_series, save(lines([("frame", "speed"), *rows])))


def test_decimal_commas_are_not_taken_for_row_names(save, refusal):
    rows = [(slot, 5, 25 + slot) for slot in range(1, 30)]
    message = refusal(read_series, save(lines([("slot", "level"), *rows])))
    assert "decimal commas" in message and "If R saved it" in message


EXACT = np.random.default_rng(1).normal(size=(30, 2)) * [1e-9, 1e12]
TABLE = [("a", "b"), *EXACT.tolist()]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("content", "names"),
    [
        (lines(TABLE).encode("utf-16"), "ab"),
        (workbook(data=[("A title",), (), *TABLE]), "ab"),
        (npy(EXACT), "12"),
        (npy(np.asfortranarray(EXACT.astype(">f8"))), "12"),
        (npy(np.rec.fromarrays(EXACT.T, names="a,b")), "ab"),
    ],
    ids=["text", "workbook", "array", "foreign array", "records"],
)
def test_every_kind_of_file_gives_the_same_numbers(save, pack, content, names):
    recording = read_recording(save(pack(content), "any name"), names[1], [names[0]])
    # openpyxl writes 16 digits.
    np.testing.assert_allclose(np.c_[recording.inputs, recording.values], EXACT, rtol=1e-15)


def test_an_array_has_no_header_and_marks_gaps_with_nan(save):
    assert read_series(save(npy(np.array([True, False])))).tolist() == [1, 0]
    assert read_series(save(npy(np.array([99999, *VALUES[:, 0]]))))[0] == 99999
    gapped = read_recording(save(npy(np.array([1, 2, np.nan, 4]))), allow_gaps=True)
    assert gapped.values.tolist() == [1, 2, 4] and gapped.breaks == (2,)


def test_a_workbook_is_ordered_by_its_dates_and_picked_by_sheet(save, refusal):
    rows = [(datetime(2024, 1, 31, 23, 57) + timedelta(minutes=i), i / 2) for i in (5, 0, 1, 2, 4)]
    path = save(workbook(notes=[("text",)], old=[("1,5",)], data=[("time", "level"), *rows]))
    assert "several sheets hold data: 'old', 'data'" in refusal(read_recording, path)
    assert "Did you mean 'data'?" in refusal(read_recording, path, sheet="Dta")
    assert "line 6" in refusal(read_recording, path, sheet="data")
    recording = read_recording(path, sheet="data", allow_gaps=True)
    assert recording.values.tolist() == [0, 0.5, 1, 2, 2.5] and recording.breaks == (3,)


def test_gaps_are_found_between_dates_with_month_names(save, refusal):
    rows = [(f"{day} 2024 08:00", 1) for day in ("28 Feb", "29 Feb", "1 Mar", "3 Mar")]
    path = save(lines([("time", "level"), *rows]))
    assert read_recording(path, allow_gaps=True).breaks == (3,)
    with_units = save(lines([("time", "level"), ("UTC", "-"), *rows]))
    assert "line 2" in refusal(read_recording, with_units, allow_gaps=True)


def zipped():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("a.csv", "1\n2\n")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(lines(VALUES).encode())[:-20], "cut short"),
        (workbook(data=TABLE)[:-99], "damaged"),
        (zipped(), "no xlsx workbook"),
        (workbook(), "empty"),
        (workbook(data=[("a",), (1,), ("#DIV/0!",), (2,)]), "line 3"),
        (npy(EXACT)[:-8], "cut short"),
        (npy(EXACT)[:30], "damaged"),
        (npy(np.array([{}, 1])), "real numbers"),
        (npy(EXACT * 1j), "real numbers"),
        (npy(np.zeros((4, 4, 4))), "shape (4, 4, 4)"),
        (npy(np.zeros(0)), "shape (0,)"),
        (npy(EXACT).replace(b"(30, 2), }" + b" " * 9, b"(30000000000, 2), }"), "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_with_the_cause(save, refusal, content, message):
    assert message in refusal(read_series, save(content))


@pytest.mark.parametrize(
    "content", [gzip.compress(b"1\n" * 99_000), workbook(a=[(1,)] * 3000)], ids=["gzip", "xlsx"]
)
def test_the_limit_holds_for_the_unpacked_size(save, refusal, monkeypatch, content):
    monkeypatch.setattr(packed, "MAX_TABLE_BYTES", 100_000)
    assert "unpacked" in refusal(read_series, save(content))
