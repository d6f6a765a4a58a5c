"""What curve and series files share: encodings, layouts, notations and limits."""

import gzip
import os
import random
import threading

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.files import limits
from pipeline.files.scenarios.curve import read_curve
from pipeline.files.tables.series import read_series
from pipeline.files.text import read_text

VALUES = [0.5, 1.25, 1234.5, -4.0]
CLEAN = "INDEX,Größe\n1,0.5\n2,1.25\n3,1234.5\n4,-4\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
READERS = [(read_curve, "age"), (read_series, "frame")]

FORMS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "python csv on windows": CLEAN.replace("\n", "\r\r\n"),
    "no final newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1234", "1.234"),
    "thin spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": 'INDEX,v\n1,"0,5"\n2,"1,25"\n3,"1234,5"\n4,-4\n',
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": "INDEX    v\n   1     0.5\n   2    1.25 \n   3  1234.5\n   4      -4\n",
    "padded": CLEAN.replace(",", " ,\t"),
    "padded quotes": 'INDEX , "v" \n1 , "0.5" \n"2" , 1.25\n3,1234.5\n4,-4\n',
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "title": "Camera 5, northbound; 2024\n\n" + CLEAN,
    "title in a sheet": "Results;\nExported;2024\n;\n" + EUROPEAN,
    "comments": "# made by hand\n" + CLEAN.replace("3,", "# rain, 3 mm\n3,"),
    "numpy": "# INDEX v\n1.0e+00 5.0e-01\n2.0e+00 1.25e+00\n3.0e+00 1.2345e+03\n4.0e+00 -4e0\n",
    "empty rows": "\n" + CLEAN.replace("\n2", "\n\n,\n  \n2") + ",\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "any order": "INDEX,v\n3,1234.5\n1,0.5\n4,-4\n2,1.25\n",
    "index last": "v,INDEX\n1.25,2\n0.5,1\n1234.5,3\n-4,4\n",
    "no header": CLEAN.split("\n", 1)[1],
    "other language": "Nr.;Wert\n2;1,25\n1;0,5\n3;1234,5\n4;-4\n",
    "notes": 'INDEX,v,note\n1,0.5,"a,\nb"\n2,1.25\n3,1234.5,x;12345;y\n4,-4,5" wide\n',
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "one column": "v\n0.5\n1.25\n1234.5\n-4\n\n",
    "one column of decimal commas": "v\n0,5\n1,25\n1234,5\n-4\n",
    "one column, double spaced": "v\n0.5\n\n1.25\n\n1234.5\n\n-4\n",
    "bare values": "0.5\n1.25\n1234.5\n-4",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("read", "index"), READERS)
def test_every_form_gives_the_clean_values(save, read, index, form, caplog):
    assert read(save(FORMS[form].replace("INDEX", index))).tolist() == VALUES
    assert not caplog.records


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize(("read", "index"), READERS)
def test_encodings(save, read, index, encoding):
    path = save(EUROPEAN.replace("INDEX", index).encode(encoding))
    assert read(path, column="größe").tolist() == VALUES


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Ошибка"), ("shift_jis", "表示")])
def test_another_code_page_matters_only_for_names(save, refusal, encoding, name):
    path = save(f"age,{name}\n1,2\n2,3\n".encode(encoding))
    assert read_curve(path).tolist() == [2, 3]
    assert "encoding option" in refusal(read_curve, path, column=name)
    assert read_curve(path, column=name, encoding=encoding).tolist() == [2, 3]


@pytest.mark.parametrize(
    ("rows", "line", "cause"),
    [
        ("1,1\n2,NaN\n3,1\n", 3, "'NaN'"),
        ("1,#N/A\n2,1\n3,1\n", 2, "'#N/A'"),
        ("1,oops\n2,1\n3,1\n", 2, "'oops'"),
        ("oops,oops\n1,1\n2,1\n", 2, "'oops'"),
        ("1,1\n2,-inf\n", 3, "'-inf'"),
        ("1,1\n2,1e999\n", 3, "too large"),
        ("1,1\n2,1_0\n3,1\n", 3, "'1_0'"),
        ("1,1\n\n2,\n3,1\n", 4, "no value"),
        ("1,1\n2\n3,1\n", 3, "no value"),
        ("1,1\n,2\n3,1\n", 3, "no value"),
        ("1,12\n2,14%\n3,9\n", 3, "percentage"),
        ("1,1\n2,1\n1,2\n", 4, "already on line 2"),
        ("4,1\n1,1\n2,1\n", 2, "row for 3"),
        ("1,1\n1.5,1\n", 3, "whole number"),
        ("1,0,5\n2,0,7\n", 2, "semicolons"),
        ('1,0.5\n2,"0,7"\n', 3, "one notation"),
        ('1,"1,250"\n2,"2,125"\n', 2, "decimal option"),
        ('1,1\n2,"2\n3,3\n', 3, "quotation mark"),
        ("1,1\n2,2\nTotal,3\n", 4, "'Total'"),
        ("1,1\n2,2\0\0\0", 3, "zero byte"),
    ],
)
@pytest.mark.parametrize(("read", "index"), READERS)
def test_faults_are_refused_with_their_line(save, refusal, read, index, rows, line, cause):
    message = refusal(read, save(f"{index},v\n{rows}"))
    assert f"line {line}:" in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("age;v\n1;1.250\n2;2.125\n", [1.25, 2.125], [1250, 2125]),
        ("age\tv\n1\t1,250\n2\t2,125\n", [1250, 2125], [1.25, 2.125]),
        ("v\n5,250\n2,125\n", [5250, 2125], [5.25, 2.125]),
    ],
)
def test_the_decimal_option_settles_an_ambiguous_mark(save, refusal, content, point, comma):
    path = save(content)
    assert "decimal option" in refusal(read_curve, path)
    assert read_curve(path, decimal=".").tolist() == point
    assert read_curve(path, decimal=",").tolist() == comma


def test_semicolons_imply_decimal_commas(save, refusal):
    assert read_curve(save("k;p\n1;31,444\n2;31,639\n")).tolist() == [31.444, 31.639]
    assert "line 3" in refusal(read_curve, save("k;p\n1;1,5\n2;2.125\n"))


def test_one_heading_over_two_possible_columns_is_refused(save, refusal):
    path = save("Error\n1,5\n2,25\n3,5\n")
    assert "one number or two columns" in refusal(read_curve, path)
    assert read_curve(path, decimal=",").tolist() == [1.5, 2.25, 3.5]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", {}, "empty"),
        (b"\xef\xbb\xbf \r\n", {}, "empty"),
        (b"age,error\n", {}, "no rows"),
        (b"PK\x03\x04\x14\0", {}, "workbook"),
        (gzip.compress(b"1\n2\n", mtime=0), {}, "gzip"),
        ("1\n2\n".encode("utf-16")[:-1], {}, "not valid utf-16"),
        (b"1\n2\n", {"encoding": "klingon"}, "not a known encoding"),
        (b"1\n2\n", {"decimal": "comma"}, "decimal mark"),
        (b"age,error\n1,2\n", {"column": "eror"}, "Did you mean 'error'?"),
        (b"age,v,v\n1,2,3\n", {"column": "v"}, "both called 'v'"),
    ],
)
def test_unreadable_files(save, refusal, content, options, cause):
    assert cause in refusal(read_curve, save(content), **options)


def test_missing_files_and_folders(tmp_path, refusal):
    assert "no such file" in refusal(read_series, tmp_path / "absent.csv")
    assert "folder" in refusal(read_series, tmp_path)


def test_limits(save, refusal):
    path = save("")
    os.truncate(path, limits.MAX_TABLE_BYTES + 1)
    assert "256 MiB" in refusal(read_series, path)
    assert "5,000,000" in refusal(read_series, save("1\n" * (limits.MAX_TABLE_ROWS + 1)))
    assert "10,000 columns" in refusal(read_series, save("1," * limits.MAX_TABLE_COLUMNS + "1"))
    assert "line 3:" in refusal(read_series, save("a\n1\n" + "," * 1_000_001))


def test_a_pipe_is_limited_too(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    writer = threading.Thread(target=pipe.write_bytes, args=[b"1\n" * 100])
    writer.start()
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(pipe, max_bytes=100)
    writer.join()


def test_random_tables_round_trip(save):
    chance = random.Random(0)
    for _ in range(150):
        delimiter, mark = chance.choice([",.", ";,", ";.", "\t.", "\t,", " .", "|."])
        values = [chance.gauss(0, 1) * 10 ** chance.randint(-9, 9) for _ in range(9)]
        values = values[: chance.randint(1, 9)]
        rows = [f"{i}{delimiter}{repr(v).replace('.', mark)}" for i, v in enumerate(values, 1)]
        rows += [""] * chance.randint(0, 2)
        chance.shuffle(rows)
        title = chance.choice([[], ["Run 7"], ["Errors, by age; day 2", ""]])
        text = chance.choice(["\n", "\r\n"]).join([*title, f"AoI{delimiter}Error", *rows])
        path = save(text.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"])))
        assert read_curve(path).tolist() == values, text


@pytest.mark.parametrize(("read", "index"), READERS)
def test_damaged_tables_give_numbers_or_a_refusal(save, read, index):
    chance = random.Random(1)
    for _ in range(400):
        text = list(chance.choice(list(FORMS.values())).replace("INDEX", index))
        for _ in range(chance.randint(1, 5)):
            start = chance.randrange(len(text) + 1)
            text[start : start + chance.choice([0, 1, 9])] = chance.choice(',;"\n\t #.-e0{:')
        try:
            values = read(save("".join(text)))
        except InputError:
            continue
        assert values.size
        assert np.isfinite(values).all()
