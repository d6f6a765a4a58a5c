"""Figures and tables for a paper, from a study whose results are known."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb

from pipeline import InputError, Study
from pipeline.curves.curve import Curve
from pipeline.evaluation.records import Replayed, Score
from pipeline.report.latex import latex_table
from pipeline.report.tables import ResultTable
from pipeline.study import outputs
from tests.labels.study import write_road
from tests.project.harness import CHECKOUT, Folder

OWN = "my_policies:greedy"
ABOVE_BOUND = {"mgf": 0, "plan": 0, OWN: 0, "my_policies:lazy": 50, "maf": 10}  # percent, at x = 4
HOSTILE = [r"\input{x}", "[a]&b%c#d$e", "*f_g^h~i", "<j>|k--l", '"m"{n', "é×2"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Study.create(tmp_path_factory.mktemp("paper") / "study")
    study.configure("paper_figures=false", "tasks=[segmentation]", "~measured.fig4b")
    data, error = study.folder / "data", np.arange(1.0, 8) * 10
    curve = Curve(error, error - 1, error + 2, np.ones(7, int))
    outputs.write_curves(data / "curves.csv", {"segmentation": {"all": curve}})
    outputs.write_record(data / "segmentation/summary.json", {"description": "mask", "unit": "%"})
    scores = [
        Score(x, policy, 100 * x + above * x * x / 4, 0, 100 * x)
        for x in (2, 4)
        for policy, above in ABOVE_BOUND.items()
    ]
    outputs.write_rows(data / "results/fig4c.csv", Score, scores)
    outputs.write_rows(data / "replay.csv", Replayed, [])
    return study


def cells(latex):
    return [line[:-3].split(" & ") for line in latex.splitlines() if line.endswith(r" \\")]


def test_a_figure_shows_the_named_policies_in_their_usual_colours(study):
    (axes,) = study.plot("fig4c", policies=["maf", OWN]).axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["maf", OWN, "lower bound"]
    assert [list(line.get_ydata()) for line in axes.lines] == [[210, 440], [200, 400], [200, 400]]
    colours = [line.get_color() for line in study.plot("fig4c").axes[0].lines]
    assert len(set(colours)) == len(colours)
    assert [line.get_color() for line in axes.lines[:2]] == [colours[4], colours[2]]


def test_a_sweep_is_drawn_and_tabulated_as_its_gap(study):
    (line,) = study.plot("fig4c", policies="maf", gap=True).axes[0].lines
    assert list(line.get_ydata()) == [5, 10]
    gaps = cells(study.latex("fig4c", policies=["maf"], gap=True))
    assert gaps[1:] == [["2", "5.00"], ["4", "10.0"]]
    worst = {name.replace("\\", ""): float(gap) for name, gap in cells(study.latex("gaps"))[1:]}
    assert worst == ABOVE_BOUND


@pytest.mark.parametrize("gap", [False, True])
def test_each_of_three_lines_that_coincide_shows_between_its_points(study, gap):
    figure = study.plot("fig4c", policies=["mgf", "plan", OWN], gap=gap)
    figure.set_dpi(200)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels, box = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255, figure.axes[0].bbox
    left, right = int(box.x0 + box.width / 4), int(box.x1 - box.width / 4)
    middle = pixels[int(box.y0) + 5 : int(box.y1), left:right]
    for line in figure.axes[0].lines[:3]:
        columns = (np.abs(middle - to_rgb(line.get_color())).max(2) < 0.02).any(0)
        assert columns.mean() > 0.2


def test_a_saved_figure_has_no_font_that_publishers_refuse(study, tmp_path):
    study.plot("fig4c").savefig(tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_tables_hold_the_results(study):
    assert cells(study.latex("fig4c", policies=[OWN, "maf"])) == [
        ["Sources, M", "bound", r"my\_policies:greedy", "maf"],
        ["2", "200.0", "200.0", "210.0"],
        ["4", "400.0", "400.0", "440.0"],
    ]
    assert cells(study.latex())[-2:] == [
        ["5", "50.0", "49.0 to 52.0"],
        ["7", "70.0", "69.0 to 72.0"],
    ]


@pytest.mark.parametrize("method", [Study.plot, Study.latex])
@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("fig9", {}, "there is no task or sweep 'fig9'; choose from .*fig4c"),
        ("fig4c", {"policies": ["mief"]}, "'mief' was not run; choose from mgf, plan"),
        ("fig4c", {"policies": []}, "is empty"),
        ("segmentation", {"gap": True}, "need a sweep; name fig4c"),
        ("replay", {}, "no replay"),
        ("receivers-segmentation", {}, "compares no receivers"),
        (None, {}, "there is no task or sweep None"),
    ],
)
def test_what_is_not_there_is_refused(study, method, name, options, cause):
    with pytest.raises(InputError, match=cause):
        method(study, name, **options)


def compiled(folder):
    """The text of the PDF that LaTeX makes of the folder's paper.tex."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not both on PATH")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    command = ["pdftotext", "-layout", "paper.pdf", "-"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout


def test_latex_compiles_and_prints_hostile_names_as_they_are(study, tmp_path):
    names = ResultTable("".join(HOSTILE), ["name", "value"], [[name, "1"] for name in HOSTILE])
    tables = study.latex("fig4c", "segmentation") + latex_table(names, "a%}b")
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{tables}\\end{{document}}\n", encoding="utf-8")
    text = compiled(tmp_path)
    assert re.search(r"4 +400.0 +400.0 +400.0 +400.0 +600.0 +440.0", text)
    for name in (r"\input{x}", "[a]&b%c#d$e", "<j>|k--l", '"m"{n'):
        assert text.replace(" ", "").count(name) == 2


@pytest.mark.slow
def test_the_example_goes_from_an_own_receiver_and_policy_to_a_paper(tmp_path):
    road = write_road(tmp_path / "road.avi")  # Each of its lanes keeps one speed.
    small = "videos=local", f"videos.path={road}"
    quick = "max_age=5", "~measured.fig4c", "replay.sweep=fig4b", "measured.fig4b.values=[2,4]"
    script = CHECKOUT / "examples/follow_up.py"
    Folder(tmp_path).call(sys.executable, script, "mine", *small, *quick, "scheduler.horizon=10")
    rows = cells((tmp_path / "mine/tables.tex").read_text("utf-8"))
    receivers = dict(zip(rows[0], rows[3], strict=True))
    assert receivers["age (slots)"] == "5"
    measured = Study(tmp_path / "mine").curve("segmentation").error[4]
    assert float(receivers["lanes"]) == pytest.approx(measured, abs=0.05)
    assert float(receivers["lanes"]) < 0.75 * float(receivers["hold"])
    assert rows[4][1:] == ["bound", "mgf", "maf", r"own\_policy:most\_stale"]
    assert all(float(row[1]) <= float(row[4]) < float(row[3]) for row in rows[5:])
    text = compiled(tmp_path / "mine")
    assert "own_policy:most_stale" in text and "Gap to the lower bound" in text
