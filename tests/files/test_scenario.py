import json
import os
import random
import tracemalloc

import pytest
import yaml

from pipeline.errors import InputError
from pipeline.files import limits
from pipeline.files.scenarios import document
from pipeline.files.scenarios.scenario import load_scenario
from scheduler import Problem, Source, Task

SCENARIO = """\
discount: 0.9
horizon: 100
channels: 4
curves:
  linéaire: {values: [1, 2, 3]}
  measured: {file: curve.csv, scale: 10}
sources:
  - compute: 2
    count: 2
    tasks:
      - {curve: linéaire, weight: 0.01, count: 2}
      - {curve: measured, channels: 2, age: 3, delivery: 0.5}
  - compute: 1
    name: mast
    tasks:
      - {curve: measured, name: map}
"""
CAMERA = Source([*[Task([1, 2, 3], 0.01)] * 2, Task([5, 15], 1, 2, 3, 0.5)], compute=2)
PROBLEM = Problem([CAMERA, CAMERA, Source([Task([5, 15])], 1)], 4, 0.9, 100)
AS_JSON = json.dumps(yaml.safe_load(SCENARIO), indent="\t")


@pytest.fixture
def scenario(save):
    save("age,error\n1,0.5\n2,1.5\n", "curve.csv")
    return lambda content: save(content, "scenario.yaml")


def test_tasks_are_in_file_order_with_repeats_expanded(scenario):
    loaded = load_scenario(scenario(SCENARIO))
    assert loaded.problem == PROBLEM
    assert loaded.labels[1:4] == (
        "source 0: linéaire 1",
        "source 0: measured",
        "source 1: linéaire 0",
    )
    assert loaded.labels[6:] == ("mast: map",)
    assert loaded.curve_names == (*("linéaire", "linéaire", "measured") * 2, "measured")


FORMS = {
    "json": AS_JSON,
    "json on one line": json.dumps(yaml.safe_load(SCENARIO), separators=(",", ":")),
    "json with comments": "// ours\n" + AS_JSON.replace('\t"horizon', '\t// slots\n\t"horizon'),
    "json with an emoji": AS_JSON.replace("mast", "\\ud83d\\udce1"),
    "byte-order mark": SCENARIO.encode("utf-8-sig"),
    "utf-16": SCENARIO.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": SCENARIO.encode("cp1252"),
    "accents apart": SCENARIO.replace("é", "e\u0301", 1),
    "pasted spaces": SCENARIO.replace(" ", "\u00a0"),
    "markers": f"---\nversion: 1\n{SCENARIO}---\n",
    "exponents": SCENARIO.replace("0.01", "1e-2").replace("100", "1E2").replace("0.5", ".5"),
    "leading zero": SCENARIO.replace("100", "0100"),
    "names that yaml would type": SCENARIO.replace("linéaire", "no").replace("measured", "1"),
    "windows path": SCENARIO.replace("curve.csv", ".\\curve.csv"),
    "tight list": SCENARIO.replace("1, 2, 3", "1,2,\n    3"),
    "merge": SCENARIO.replace("- {curve: measured, ch", "- &wide {curve: measured, ch").replace(
        "curve: measured, name", "<<: *wide, channels: 1, age: 1, delivery: 1, name"
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loader", ["SafeLoader", "CSafeLoader"])
def test_every_form_gives_the_same_problem(scenario, form, loader, monkeypatch):
    monkeypatch.setattr(document, "_LOADER", getattr(yaml, loader, yaml.SafeLoader))
    assert load_scenario(scenario(FORMS[form])).problem == PROBLEM


def test_a_code_page_is_never_guessed_silently(scenario, caplog):
    path = scenario(SCENARIO.replace("é", "e").replace("mast", "мачта").encode("cp1251"))
    assert load_scenario(path, "cp1251").source_names[-1] == "мачта"
    assert not caplog.records
    load_scenario(path)
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("horizon", "horizn", 2, "Did you mean 'horizon'?"),
        ("weight", "Weight", 11, "Did you mean 'weight'?"),
        ("scale", "colour", 6, "The choices are 'values', 'file'"),
        ("weight: ", "weight:", 11, "space after the colon"),
        ("channels: 4", "channels: 4\nhorizon: 5", 4, "already on line 2"),
        ("  measured:", "  linéaire:", 6, "already on line 5"),
        ("channels: 4\n", "", 1, "no 'channels'"),
        ("- compute: 1\n    name", "- name", 13, "no 'compute'"),
        ("curve: linéaire", "curve: lineaire", 11, "Did you mean 'linéaire'?"),
        ("0.01", ".nan", 11, "finite number"),
        ("0.01", "1e999", 11, "finite number"),
        ("0.01", "-1", 11, "outside 0"),
        ("0.01", "0,01", 11, "decimal comma"),
        ("0.9", "0,9", 1, "decimal point"),
        ("0.9", "'0.9'", 1, "quotation marks"),
        ("0.9", "1.1", 1, "outside 0 to 1"),
        ("0.9", "0", 1, "above 0"),
        ("0.9", "", 1, "is empty"),
        ("100", "true", 2, "whole number"),
        ("100", "1:30", 2, "whole number"),
        ("100", "2.5", 2, "whole number"),
        ("100", "0", 2, "at least 1"),
        ("0.5", "50", 12, "outside 0 to 1"),
        ("1, 2, 3", "1, NaN", 5, "'NaN'"),
        ("1, 2, 3", "1,5, 2,5", 5, "one number or two"),
        ("1, 2, 3", "", 5, "empty list"),
        ("1, 2, 3", "[1]", 5, "is a list"),
        ("1, 2, 3", "1e300", 5, "Scale it down"),
        ("{values: [1, 2, 3]}", "[1, 2, 3]", 5, "{values:"),
        ("scale: 10", "values: [1]", 6, "either"),
        ("3]}", "3], task: traffic}", 5, "has no file"),
        ("mast", '"\\e[31m"', 14, "printable"),
        ("mast", "ma\x07st", 14, "control character"),
        ("mast", "*nowhere", 14, "&nowhere"),
        ("mast", "&self [*self]", 14, "&self"),
        ("mast", "!!python/object/apply:os.getcwd []", 14, "not allowed"),
        ("    name: mast", "\tname: mast", 14, "spaces, not tabs"),
        ("curve.csv", '"C:\\data\\curve.csv"', 6, "forward slashes"),
        ("3]}", "3}", 5, "not valid YAML"),
        ("sources:", "---\nsources:", 8, "second document"),
        ("discount", "version: 2\nnews: 1\ndiscount", 1, "Upgrade"),
    ],
)
def test_faults_are_refused_with_their_line(scenario, refusal, old, new, line, cause):
    message = refusal(load_scenario, scenario(SCENARIO.replace(old, new, 1)))
    assert f"line {line}:" in message
    assert cause in message


def test_a_fault_in_a_curve_file_names_both_files(scenario, save, refusal):
    save("age,error\n1,1\n1,2\n", "twice.csv")
    message = refusal(load_scenario, scenario(SCENARIO.replace("curve.csv", "twice.csv")))
    assert "twice.csv, line 3:" in message
    assert "on line 6 of" in message


def test_a_curve_file_takes_the_readers_options(scenario, save):
    table = "video;task;age;ä;b\nall;x;1;9;9\nv;x;1;9;9\nv;y;1;0.500;9\nv;y;2;1.500;9\n"
    save(table.encode("cp850"), "many.csv")
    options = "many.csv, video: v, task: y, column: ä, encoding: cp850, decimal: '.'"
    assert load_scenario(scenario(SCENARIO.replace("curve.csv", options))).problem == PROBLEM


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
MERGES = "a0: &a0 {a: 1}\n" + "".join(
    f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(60)
)
TOO_LARGE = {
    "sources": (SCENARIO.replace("count: 2\n", "count: 1e12\n"), "limit of 100,000"),
    "tasks": (SCENARIO.replace("count: 2", "count: 100000"), "limit of 100,000"),
    "horizon": (SCENARIO.replace("100", "9" * 50), "limit of 100,000"),
    "product": (SCENARIO.replace("count: 2", "count: 300").replace("100", "9999"), "tasks ×"),
    "ages": (SCENARIO.replace("1, 2, 3", "1, " * 10_001), "limit of 10,000"),
    "aliases": (ALIASES, "each alias in full"),
    "merges": (MERGES, "each alias in full"),
    "depth": ("[" * 21 + "]" * 21, "deeper than 20"),
    "bottomless": ("[" * 100_000, "nesting"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_limits_hold_before_allocating(scenario, refusal, case):
    content, cause = TOO_LARGE[case]
    path = scenario(content)
    tracemalloc.start()
    try:
        message = refusal(load_scenario, path)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert cause in message
    assert peak < 5 * limits.MIB


def test_the_file_size_is_limited(scenario, refusal):
    path = scenario(SCENARIO)
    os.truncate(path, limits.MAX_DOCUMENT_BYTES + 1)
    assert "32 MiB" in refusal(load_scenario, path)


def test_damaged_scenarios_give_a_problem_or_a_refusal(scenario):
    chance = random.Random(0)
    for _ in range(300):
        text = list(chance.choice([SCENARIO, AS_JSON, FORMS["merge"]]))
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(text))
            text[start : start + chance.choice([0, 1, 9])] = chance.choice(
                ",:\"'\n\t #-0{}[]&*!?|\\%"
            )
        try:
            loaded = load_scenario(scenario("".join(text)))
        except InputError:
            continue
        assert len(loaded.labels) == len(loaded.problem.tasks)
