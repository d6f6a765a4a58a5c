import csv

import pytest

from pipeline.files.tables.series import read_series


@pytest.mark.parametrize(
    "slots",
    [
        ("Frame #", "100", "102", "104"),
        ("Time (s)", "0.03", "0.07", "0.10"),
        (
            "timestamp",
            "2024-03-31T01:59:59+01:00",
            "2024-03-31T03:00+02:00",
            "2024-03-31T01:00:01Z",
        ),
        ("time", "9:59:59", "10:00:00", "10:00:01"),
        ("date", "31.12.2023", "01.01.2024", "02.01.2024"),
        ("date", "01/02/2024", "01/03/2024", "01/04/2024"),
        ("time", "1/31/2024 11:59 PM", "2/1/2024 12:00 AM", "2/1/2024 12:01 AM"),
        ("", "0", "1", "2"),
    ],
)
def test_an_index_orders_the_rows(save, slots):
    name, first, second, third = slots
    path = save(f"{name},count\n{third},9\n{first},7\n{second},5\n")
    assert read_series(path).tolist() == [7, 5, 9]


def test_date_and_time_in_two_columns(save):
    path = save("Date,Time,count\n2024-01-02,00:00,9\n2024-01-01,23:59,7\n")
    assert read_series(path).tolist() == [7, 9]


def test_an_index_under_any_name_is_noticed(save, refusal):
    rows = [f"{1000 + slot};{slot % 3}" for slot in range(20)]
    path = save("\n".join(["Bild;Anzahl", *reversed(rows)]))
    assert read_series(path, "Anzahl").tolist() == [slot % 3 for slot in range(20)]
    del rows[5]
    assert "row for 1005" in refusal(read_series, save("\n".join(["Bild;Anzahl", *rows])))


def test_row_numbers_do_not_hide_a_gap_in_the_frames(save, refusal):
    path = save(",frame,count\n0,0,5\n1,1,6\n2,3,7\n")
    assert "line 4: frame jumps from 1" in refusal(read_series, path)


@pytest.mark.parametrize(
    "times", [("0.1", "0.2", "0.3", "0.5"), ("10:00", "10:01", "10:02", "10:04")]
)
def test_a_gap_in_time_is_refused(save, refusal, times):
    message = refusal(read_series, save("time,v\n" + "".join(f"{t},1\n" for t in times)))
    assert "line 5:" in message
    assert "2 times the usual step" in message


def test_unknown_dates_keep_the_file_order_with_a_warning(save, caplog):
    assert read_series(save("date,v\nMon,3\nTue,1\n")).tolist() == [3, 1]
    assert "file order" in caplog.text


def test_settings_above_the_header(save):
    path = save("fps,10\ncamera,5\ntime,count\n10:00:01,3\n10:00:00,4\n10:00:02,4\n10:00:03,1\n")
    assert read_series(path).tolist() == [4, 3, 4, 1]


def test_the_choices_are_listed(save, refusal):
    path = save("frame,t,cars,trucks,note\n0,0.0,4,1,a\n1,0.1,5,0,b\n")
    assert "'cars', 'trucks'." in refusal(read_series, path)
    assert read_series(path, "Trucks").tolist() == [1, 0]
    assert read_series(path, "t").tolist() == [0, 0.1]


@pytest.mark.parametrize(
    "content",
    [
        "v\n4\n\n5\n6\n",
        'v\n4\n""\n5\n',
        "v;\n4;\n;\n5;\n",
        "v,note\n4,a\n,b\n5,c\n",
        "v\n4\n-\n5\n",
        "v\n4\n####\n5\n6\n",
        "v\n4\n#BRAK\n5\n6\n",
    ],
)
def test_a_blank_never_moves_later_slots(save, refusal, content):
    assert "line 3:" in refusal(read_series, save(content))


def test_a_bad_first_value_is_not_taken_for_the_header(save, refusal, caplog):
    assert "line 2:" in refusal(read_series, save("speed\nNaN\n1\n2\n"))
    assert "line 2:" in refusal(read_series, save("speed\noops\n1\n2\n"), column="speed")
    read_series(save("speed\noops\n1\n2\n"))
    assert "took 'oops' for the header" in caplog.text
    read_series(save("name,speed\na,oops\nb,1\nc,2\n"))
    assert "took 'a', 'oops' for the header" in caplog.text


def test_an_empty_row_between_unnumbered_rows_gets_a_warning(save, caplog):
    assert read_series(save("a,b\n7,2\n,\n3,4\n"), "b").tolist() == [2, 4]
    assert "line 3: skipped an empty row" in caplog.text


def test_a_stray_quote_cannot_swallow_rows(save, refusal):
    assert "line 2:" in refusal(read_series, save('v,note\n7,"a\n5,"b"\n6,c\n8,d\n'))


def test_a_total_is_not_a_slot(save, refusal):
    assert "line 4:" in refusal(read_series, save("name,v\na,1\nb,2\nTotal,3\n"))


def test_the_released_counts(reference):
    paths = sorted((reference / "counts").glob("*.csv"))
    assert len(paths) == 4
    for path in paths:
        with path.open(newline="") as file:
            counts = [float(row["Vehicle_Count"]) for row in csv.DictReader(file)]
        assert read_series(path).tolist() == counts
