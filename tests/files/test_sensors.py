"""Series as sensors and dashboards export them."""

import io
import zipfile
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from pipeline import progress, series_curve
from pipeline.files.scenarios.curve import read_curve
from pipeline.files.tables.numbers import Column
from pipeline.files.tables.order import readings_of_dates
from pipeline.files.tables.series import read_recording, read_series
from tests.files.test_recordings import npy, workbook


def stamps(count, minutes):
    return enumerate(datetime(2024, 1, 15) + timedelta(minutes=minutes * i) for i in range(count))


def held(path, **options):
    return series_curve(path, 5, "last-value", **options).error[[0, 4]].tolist()


def test_dates_headed_five_minutes_show_the_missing_days(save, refusal):
    rows = [f"{t:%m/%d/%Y} {t.hour}:{t:%M},{i},1\n" for i, t in stamps(1440, 5) if t.day % 2]
    path = save("5 Minutes,Flow (Veh/5 Minutes),# Lane Points\n" + "".join(rows))
    assert "289 times the usual step" in refusal(read_series, path, column="Flow")
    assert held(path, column="Flow", gaps="skip") == [1, 25]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Zeitpunkt,v", "{t:%d.%m.%Y %H:%M},{v}"),
        ("v,created_at", "{v},{t:%Y-%m-%d %H:%M:%S} UTC"),
        (",when,v", "{i},{t:%Y-%m-%dT%H:%M:%S}Z,{v}"),
        ("Datum;Uhrzeit;v", "{t:%d.%m.%y};{t:%H:%M};{v}"),
        ("instant,dteday,hr,v", "{i},{t:%Y-%m-%d},{t.hour},{v}"),
        ("exported,start,end,v", "2025-01-01 08:00,{t:%d-%m-%Y %H:%M},{t:%d-%m-%Y %H:59},{v}"),
        ("", "{t:%Y/%m/%d %I:%M %p},{v}"),
        ("MESS_DATUM;v;eor", "{t:%Y%m%d%H};{v};eor"),
        ("timestamp,v", "{t:%Y%m%d%H%M},{v}"),
        ("Tag,hour,v", "{t:%Y%m%d},{t.hour},{v}"),
        (",ts,v", "{i},{unix}000,{v}"),
        ("when,v", "{t:%Y%m%dT%H%M%S},{v}"),
        ("MTU,v", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H:59},{v}"),
        ("year,month,day,hour,v", "{t.year},{t.month},{t.day},{t.hour},{v}"),
        ("No,Hour,Day,Month,Year,v", "{i},{t.hour},{t.day},{t:%b},{t.year},{v}"),
    ],
)
def test_dates_are_the_time_whatever_their_heading(save, header, row):
    hours = [(v, t) for v, t in stamps(60, 60) if v != 30]
    rows = [
        row.format(i=i, v=v, t=t, unix=1_700_000_000 + 3600 * v) for i, (v, t) in enumerate(hours)
    ]
    recording = read_recording(save("\n".join([header, *rows[::-1]])), allow_gaps=True)
    assert recording.values.tolist() == [v for v, _ in hours]
    assert (recording.breaks, recording.slot_seconds) == ((30,), 3600)


@pytest.mark.parametrize(
    "notation",
    [
        *("%b %d %Y %H:%M:%S", "%d/%b/%Y:%H:%M:%S %z", "%Y:%m:%d %H:%M:%S", "%Y-%m-%d_%H-%M-%S"),
        *("%Y年%m月%d日 %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%m/%d/%y %I:%M:%S %p"),
        *("%A %d %B %Y %H:%M:%S.%f", "%a, %d %b %Y %H:%M:%S GMT%z", "%y-%m-%d %H:%M:%S"),
        *("%d.%m.%Y, %H:%M:%S", "%B %d, %Y at %I:%M:%S%p", "%Y-%m-%d_%H-%M"),
    ],
)
def test_a_notation_gives_the_moments_that_were_written(notation):
    chance, step = np.random.default_rng(0), 1 if "%S" in notation else 60
    seconds = chance.integers(10**9, 2 * 10**9, 200) // step * step
    zones = [timezone(timedelta(minutes=m * ("%z" in notation))) for m in (-210, 0, 345)]
    cells = [f"{datetime.fromtimestamp(s, zones[s % 3]):{notation}}" for s in seconds.tolist()]
    column = Column(Path("a.csv"), "time", cells, range(len(cells)))
    assert [each.tolist() for each in readings_of_dates(column)] == [seconds.tolist()]


@pytest.mark.parametrize("notation", ["%b %d %H:%M:%S", "%m/%d %H:%M", "%Y-%m-%d %H:%M CET"])
def test_no_year_or_an_unknown_zone_is_not_guessed(save, notation, caplog):
    rows = [f"{t:{notation}},{i}\n" for i, t in stamps(60, 60)]
    assert read_series(save("time,v\n" + "".join(rows))).tolist() == list(range(60))
    assert "taken in file order" in caplog.text


def test_months_with_a_hole_are_not_taken_for_the_days_of_january(save):
    months = [i for i in range(36) if i != 20]
    rows = [f"01/{i % 12 + 1:02}/{2020 + i // 12},{i}\n" for i in months]
    assert read_recording(save("date,v\n" + "".join(rows)), allow_gaps=True).breaks == (20,)


def test_a_steady_column_shows_the_holes_and_an_unsteady_one_is_no_clock(save):
    rows = [f"{45300 + i / 24:.5f},{1_500_000_000 + i**2},{i % 7}\n" for i in range(40) if i != 20]
    path = save("Zeit,bytes,v\n" + "".join(rows))
    assert read_recording(path, "v", allow_gaps=True).breaks == (20,)
    assert read_recording(path, "Zeit").breaks == ()


@pytest.mark.parametrize("notation", ["%H:%M", "%H:%M:%S", "%I:%M %p"])
def test_a_day_that_starts_at_noon_stays_in_order(save, notation):
    rows = [f"{t + timedelta(hours=12):{notation}},{i}\n" for i, t in stamps(48, 30)]
    for order in rows, rows[::-1]:
        assert read_series(save("time,v\n" + "".join(order))).tolist() == list(range(48))


@pytest.mark.parametrize(("cell", "doubts"), [(-999, 1), (-200, 1), (9999.9, 1), (-3, 0), (80, 0)])
def test_a_number_that_stands_for_no_value_gets_a_warning(cell, doubts):
    values = [cell if i == 50 else i % 20 for i in range(200)]
    warnings = series_curve(values, 2, "last-value").warnings
    assert sum("missing value" in warning for warning in warnings) == doubts


def test_a_damaged_first_row_is_not_taken_for_a_header_in_silence(save, caplog):
    assert read_curve(save("0.1x\n0.2\n0.3\n")).tolist() == [0.2, 0.3]
    assert "took '0.1x' for the header" in caplog.text


def test_durations_and_a_shared_day_are_not_the_time(save):
    rows = [f"{i},2024-01-0{1 + i // 20},1:{7 * i % 11:02},{i % 4}\n" for i in range(40)]
    path = save("n,day,lap,v\n" + "".join(rows))
    assert read_series(path).tolist() == [i % 4 for i in range(40)]


@pytest.mark.parametrize(
    ("heading", "cell", "seconds"),
    [
        ("Time (ms)", lambda i: 40 * i, 0.04),
        ("t", lambda i: f"{i / 2} s", 0.5),
        ("timestamp", lambda i: 1_700_000_000_000 + 250 * i, 0.25),
        ("date", lambda i: f"{datetime(2024, 1, 25) + timedelta(i):%Y%m%d}", 86400),
        ("frame,time_s", lambda i: f"{i},{i / 25}", 0.04),
        ("time", lambda i: i, None),
        ("time", lambda i: f"10:{i:02}", None),
    ],
)
def test_the_rate_comes_from_the_time_if_its_unit_is_known(save, heading, cell, seconds):
    path = save(f"{heading},v\n" + "".join(f"{cell(i)},{i % 3}\n" for i in range(20)))
    assert read_recording(path).slot_seconds == seconds


@pytest.mark.parametrize("cell", ["{} °C", "{}%", "${}", "{} µg/m3", "{}km/h"])
def test_a_unit_in_every_cell_is_a_unit(save, cell):
    rows = [f"{t},{cell.format(i / 2)}\n" for i, t in stamps(200, 1)]
    assert held(save('"Time","Temperature"\n' + "".join(rows))) == [0.25, 6.25]
    alone = "v\n" + "".join(cell.format(f"{i},5") + "\n" for i in (7, 3, 9))
    assert read_series(save(alone)).tolist() == [7.5, 3.5, 9.5]


def test_mixed_units_are_refused_and_so_are_a_curves_percentages(save, refusal):
    path = save("frame,delay\n1,900 ms\n2,950 ms\n3,1.2 s\n")
    assert "line 4: '1.2 s' is not in 'ms'" in refusal(read_series, path)
    assert "percentage" in refusal(read_curve, save("age,error\n1,12%\n2,14%\n"))


def test_rows_that_repeat_a_time_and_its_value_count_once(save):
    rows = [f"{sky},{t},{i}\n" for i, t in stamps(200, 60) for sky in "ab"[: 1 + (i % 9 == 4)]]
    assert held(save("weather,date_time,volume\n" + "".join(rows))) == [1, 25]


def test_a_column_is_found_without_its_unit(save, refusal):
    path = save("queue (cars),speed [m/s],speed [mph]\n4,1,2\n7,1,2\n3,1,2\n")
    assert read_series(path, "queue").tolist() == [4, 7, 3]
    assert "columns 2 and 3" in refusal(read_series, path, column="speed")


def with_sheet(content, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet2" in name else old.read(name))
    return file.getvalue()


@pytest.mark.slow
def test_too_many_rows_are_refused_before_any_is_parsed(save, refusal):
    # Parsing would stop at the damage in the first row.
    rows = b"<sheetData><<" + b"<row><c><v>1</v></c></row>" * 5_000_001
    book = with_sheet(workbook(data=[(1,)]), lambda xml: xml.replace(b"<sheetData>", rows))
    for content in book, npy(np.zeros(5_000_001, np.uint8))[:200]:
        assert "limit of 5,000,000 rows" in refusal(read_series, save(content))


def test_a_styled_cell_far_to_the_right_pads_no_row(save, monkeypatch):
    from pipeline.files.tables import packed

    book, file, seen = openpyxl.Workbook(), io.BytesIO(), []
    for row in range(1, 201):
        book.active.cell(row, 1, row % 7)
        book.active.cell(row, 16_384).number_format = "0.0"
    book.save(file)
    cell = packed._cell
    monkeypatch.setattr(packed, "_cell", lambda *given: seen.append(given) or cell(*given))
    assert read_series(save(file.getvalue())).tolist() == [row % 7 for row in range(1, 201)]
    assert len(seen) < 400


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"], ids=["openpyxl", "xlsxwriter"])
def test_formulas_with_no_stored_value_say_to_save_the_workbook(save, refusal, stored):
    def store(value):
        return lambda xml: xml.replace(b"<v />", value).replace(b"<v></v>", value)

    book = workbook(data=[("a", "b"), (5, "=A2*2"), (5, "=A3*2")])
    path = save(with_sheet(book, store(stored)))
    assert "Open the workbook" in refusal(read_recording, path, column="b", allow_gaps=True)
    assert read_series(path, "a").tolist() == [5, 5]
    assert read_series(save(with_sheet(book, store(b"<v>10</v>"))), "b").tolist() == [10, 10]


def test_a_long_file_is_counted_off_as_it_is_read(save, monkeypatch):
    bars, make = [], progress.progress
    monkeypatch.setattr(progress, "progress", lambda *given: bars.append(make(*given)) or bars[-1])
    assert read_series(save("v\n" + "7\n3\n" * 6000)).tolist() == [7, 3] * 6000
    assert (bars[0].desc, bars[0].n) == ("Reading table.csv", 12_000)


@pytest.mark.parametrize("codes", [[85], [0], [65535], [-127, 85]])
def test_an_error_code_that_recurs_is_named_and_not_called_flicker(codes):
    values = (20 + 3 * np.sin(np.arange(1000) / 30)).round(2)
    values[37::100] = np.resize(codes, 10)
    warnings = series_curve(values, 3, "last-value").warnings
    assert [float(w.split()[2]) for w in warnings if "stands for a missing" in w] == codes
    assert "flicker" not in " ".join(warnings)


@pytest.mark.parametrize("minutes", [60, 7])
@pytest.mark.parametrize(
    "cells",
    [
        lambda t: (t.date(), t.time()),
        lambda t: (f"{t:%Y-%m-%d} 00:00:00", f"{t:%H:%M:%S}"),
        lambda t: (f"{t:%m/%d/%Y} 12:00:00 AM", f"12/30/1899 {t:%I:%M:%S %p}"),
        lambda t: (t.date(), datetime.combine(datetime(1970, 1, 1), t.time())),
    ],
    ids=["cells", "pandas", "Access", "first day"],
)
def test_a_date_cell_and_a_time_cell_are_one_moment(cells, minutes, save):
    rows = [(*cells(t), i) for i, t in stamps(4320 // minutes, minutes)]
    found = read_recording(save(workbook(log=[("Date", "Time", "Speed"), *rows])), "Speed")
    assert found.values.tolist() == list(range(len(rows))) and found.slot_seconds == 60 * minutes


def test_a_date_cell_and_an_hour_are_one_moment_and_a_duration_keeps_its_unit(save):
    rows = [(t.date(), t.hour, i) for i, t in stamps(72, 60)]
    found = read_recording(save(workbook(log=[("Date", "Hour", "Speed"), *rows])), "Speed")
    assert found.values.tolist() == list(range(72)) and found.slot_seconds == 3600
    rows = [(timedelta(minutes=5 * i), i) for i in range(30)]
    assert read_recording(save(workbook(log=[("Time", "Speed"), *rows]))).slot_seconds == 300


def test_a_date_an_hour_and_a_minute_are_one_moment(save):
    rows = [f"{t:%Y-%m-%d},{t.hour},{t.minute},{i}\n" for i, t in stamps(600, 7)]
    found = read_recording(save("Date,Hour,Minute,Speed\n" + "".join(rows[::-1])), "Speed")
    assert found.values.tolist() == list(range(600)) and found.slot_seconds == 420


@pytest.mark.parametrize("minutes", [60, 7])
@pytest.mark.parametrize("day", [lambda t: t.toordinal() - 693_594, lambda t: f"{t:%a}"])
def test_days_are_not_shuffled_if_they_are_serial_numbers_or_words(day, minutes, save, refusal):
    rows = [f"{day(t)},{t:%H:%M:%S},{i}\n" for i, t in stamps(4320 // minutes, minutes)]
    message = refusal(read_recording, save("Date,Time,Speed\n" + "".join(rows)), column="Speed")
    assert "'Time' would shuffle the days in 'Date'" in message


def test_days_are_not_shuffled_by_a_time_that_is_a_bare_number(save, refusal):
    rows = [f"{t:%Y-%m-%d},{(60 * t.hour + t.minute) / 1440},{i}\n" for i, t in stamps(600, 7)]
    message = refusal(read_recording, save("Date,Time,Speed\n" + "".join(rows)), column="Speed")
    assert "'Time' would shuffle the days in 'Date'" in message


@pytest.mark.parametrize("by_frame", [False, True])
def test_a_series_for_each_vehicle_is_refused_as_such(by_frame, save, refusal):
    rows = [(f % 3, car, f, car + f / 9) for car in (7, 8, 9) for f in range(5 * car, 90)]
    rows.sort(key=lambda row: row[2] * by_frame)
    path = save(
        "Lane,Vehicle_ID,Frame_ID,v\n" + "".join(f"{a},{b},{c},{d}\n" for a, b, c, d in rows)
    )
    assert "a series for each 'Vehicle_ID', 3 in all" in refusal(read_recording, path, column="v")
