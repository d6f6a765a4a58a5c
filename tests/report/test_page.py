import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from pipeline.curves.curve import Curve
from pipeline.evaluation.records import Score
from pipeline.project.compose import compose_params
from pipeline.report.metrics import headline_metrics
from pipeline.report.page import Report, SweepResult, write_report
from pipeline.report.summary import answers_text
from pipeline.study.validation import validate
from tests.project.harness import CHECKOUT

HOSTILE = '<script>alert("x")</script> $\\frac{$ _é'


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.found = []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.found.append((tag, dict(attrs)))


@pytest.fixture(scope="module")
def report():
    """An empty road, where every error and every bound is 0, under an awkward name."""
    params = validate(compose_params(CHECKOUT / "conf")).model_dump(mode="json")
    flat = Curve(*np.zeros((3, 5)), np.ones(5, int))
    curves = dict.fromkeys(["all", HOSTILE, "other"], flat)
    video = {"name": HOSTILE, "frames": 9, "extracted": 9, "width": 8, "height": 8, "fps": 10.0}
    scores = [Score(2, "mgf", 0, 0, 0), Score(2, "maf", 1, 0, 0)]
    return Report(
        params=params,
        curves={"segmentation": curves, "traffic": curves},
        predictors={},
        sweeps=[SweepResult("fig4b", params["measured"]["fig4b"], scores)],
        replay=[],
        feature_costs=[],
        samples={},
        videos=[video | {"sha256": "0" * 64}],
        provenance={HOSTILE: HOSTILE},
        warnings=[HOSTILE],
    )


@pytest.fixture(scope="module")
def folder(report, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_report(report, folder)
    return folder


def test_the_page_is_self_contained_and_runs_nothing(folder):
    tags = Tags((folder / "index.html").read_text(encoding="utf-8")).found
    assert not {tag for tag, _ in tags} & {"script", "link", "iframe"}
    images = [attributes for tag, attributes in tags if tag == "img"]
    assert len(images) == 4
    assert all(image["src"].startswith("data:image/") and image["alt"] for image in images)
    ids = {f"#{attributes.get('id')}" for _, attributes in tags}
    for link in (attributes["href"] for tag, attributes in tags if tag == "a"):
        assert link in ids or (folder / link).is_file()


def test_pdfs_are_vector_drawings_with_real_fonts(folder):
    files = list(folder.glob("*.pdf"))
    assert len(files) == 5
    for file in files:
        assert not re.search(rb"/Subtype /(Image|Type3)", file.read_bytes())


def test_metrics_hold_no_gap_to_a_bound_of_zero(report):
    sweep = json.loads(json.dumps(headline_metrics(report), allow_nan=False))["sweeps"]["fig4b"]
    assert sweep["mgf"] == {"mean_cost": 0, "worst_gap_percent": 0}
    assert sweep["maf"] == {"mean_cost": 1, "worst_gap_percent": None}


def test_published_curves_end_with_each_policys_gap_in_one_table(report):
    above = {"mgf": (0, 0.5), "maf": (40, 25)}
    scores = [Score(x, p, 100 + gap, 0, 100) for p in above for x, gap in enumerate(above[p])]
    sweeps = [replace(report.sweeps[0], scores=scores)]
    lines = answers_text(replace(report, videos=[], sweeps=sweeps)).splitlines()
    assert dict(map(str.split, lines[-3:])) == {"policy": "fig4b", "mgf": "0.500", "maf": "40.0"}


def test_without_the_papers_section_no_figure_number_is_left(report, folder, tmp_path):
    assert "Fig. 4(b)" in (page := (folder / "index.html").read_text(encoding="utf-8"))
    assert page.index('id="paper"') < page.index("Fig. ")
    params = validate(compose_params(CHECKOUT / "conf", ["paper_figures=false"])).model_dump()
    assert params["synthetic"] == {}
    one_task = {"traffic": report.curves["traffic"]}
    write_report(replace(report, params=params, curves=one_task), tmp_path)
    assert "Fig. " not in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_names_in_chinese_give_one_warning(report, tmp_path, caplog, recwarn):
    curves = dict.fromkeys(["all", "北京路口", "上海高架"], report.curves["traffic"]["all"])
    write_report(replace(report, curves={"traffic": curves}, sweeps=[]), tmp_path)
    assert ["the font lacks" in record.message for record in caplog.records] == [True]
    assert not recwarn.list
