"""Both pages in Chromium, against what the commands print."""

import json
import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from pipeline import Study
from pipeline.capacity.units import read_rate
from pipeline.cli import main
from tests.labels.study import run_stages, write_road

pytestmark = pytest.mark.slow

HOSTILE = "<img src=x onerror=alert(1)> {{7}} &amp; é"
STAGES = "curve segmentation", "curve traffic", "curves", "evaluate fig4c", "replay", "report"
POINT = re.compile(r"[ML]([\d.]+) ([\d.]+)")
PHONE = {"width": 360, "height": 740}


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def study(browser, tmp_path_factory):
    study = Study.create(tmp_path_factory.mktemp("pages") / "study")
    with chdir(study.folder):
        write_road(Path("roads", f"{HOSTILE}.avi"))
        run_stages(["videos.path=roads", "task.segmentation.send=[feature,output]"], *STAGES)
    return study


@pytest.fixture
def open_page(browser, tmp_path):
    """Open a lone copy of a file, which may load nothing else and raise no dialog or error."""
    page, faults = browser.new_page(viewport={"width": 1280, "height": 800}), []
    copy = tmp_path / "alone.html"
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == copy.as_uri() or faults.append(request.url))

    def opened(file):
        shutil.copy(file, copy)
        page.goto(copy.as_uri())
        return page

    yield opened
    page.set_viewport_size(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert HOSTILE in page.inner_text("body")
    page.close()
    assert faults == []


@pytest.fixture
def capacity(study, capsys, monkeypatch):
    monkeypatch.chdir(study.folder)

    def run(*arguments):
        capsys.readouterr()
        assert main(["capacity", "--json", *map(str, arguments)]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def choose(page, control, position):
    """Move a control, and give the label that it then has."""
    label = page.locator("fieldset").nth(control).locator("label").nth(position)
    label.click()
    return label.inner_text()


def shown(page, selector):
    return page.locator(f"{selector}:visible").all_inner_texts()


def assert_shows(page, answer):
    assert shown(page, ".sentence") == [answer["sentence"]]
    tiles = [tile.split("\n") for tile in shown(page, ".errors div")]
    for name, key in (("on average", "error"), ("while the scene is busy", "busy_error")):
        errors = [float(value) for label, value in tiles if label == name]
        assert errors == pytest.approx([send[key] for send in answer["sends"]], rel=0.005)


def test_the_report_opens_with_the_curves_and_a_frame_above_the_warnings(study, open_page):
    page = open_page(study.report)
    pictures = [image.bounding_box() for image in page.locator(".opening img").all()]
    assert len(pictures) == 3 and page.evaluate("[...document.images].every(i => i.naturalWidth)")
    assert max(box["y"] + box["height"] for box in pictures) < 800
    assert page.locator("#health").bounding_box()["y"] > max(box["y"] for box in pictures)
    page.get_by_text("Settings", exact=True).click()
    assert "max_age: 8" in page.inner_text("body") and "demo" not in page.inner_text("body")
    rows = [row.split("\t") for row in shown(page, "#table-curve-segmentation tr")[1:]]
    errors = study.curve("segmentation").error[[int(row[0]) - 1 for row in rows]]
    assert [float(row[2]) for row in rows] == pytest.approx(errors, abs=0.05)
    assert (study.report.parent / "replay.tex").read_text("utf-8") == study.latex("replay")


def test_the_controls_move_among_uplinks_and_targets(capacity, open_page, tmp_path):
    file = tmp_path / "decision.html"
    asked = capacity("--uplink", "40kbit/s", "--max-error", "segmentation=30", "--page", file)
    page = open_page(file)
    assert_shows(page, asked)
    assert "the model's mistakes are not counted" in page.inner_text("body")
    counts = {asked["cameras"]}
    for row, column in ((0, 4), (4, 1), (3, 3)):
        uplink, target = choose(page, 0, row), choose(page, 1, column)
        answer = capacity("--uplink", uplink, "--max-error", f"segmentation={target}")
        assert_shows(page, answer)
        count, band = answer["cameras"], f"{answer['cameras_low']:,} to {answer['cameras_high']:,}"
        assert shown(page, "h1") == [f"{uplink} carries {count:,} cameras"]
        assert shown(page, "p.band") == [f"The 95% band is {band}."]
        assert shown(page, "td.shown") == [f"{count:,}\n{band}"]
        assert page.locator(".chart:visible").count() == 3
        counts.add(count)
    assert len(counts) == 4


def test_the_least_rate_for_two_tasks(capacity, open_page, tmp_path):
    file = tmp_path / "decision.html"
    capacity("--cameras", 40, "--max-error", "segmentation=30", "traffic=0.2", "--page", file)
    page = open_page(file)
    cameras, targets = choose(page, 0, 4), choose(page, 1, 3).split(" and ")
    targets = map("{}={}".format, ("segmentation", "traffic"), targets)
    answer = capacity("--cameras", cameras, "--max-error", *targets)
    assert_shows(page, answer)
    (headline,) = shown(page, "h1")
    rate = read_rate(headline.removeprefix("160 cameras need "), "the headline")
    assert 1 <= rate / answer["link"]["uplink"] <= 1.01


def test_an_answer_of_no_cameras_leads_to_targets_in_reach(study, capacity, open_page, tmp_path):
    study.capacity("40kbit/s", {"segmentation": 0.001}).write_page(tmp_path / "decision.html")
    page = open_page(tmp_path / "decision.html")
    assert shown(page, "h1") == ["40 kbit/s carries no camera"]
    assert_shows(page, capacity("--uplink", "40kbit/s", "--max-error", "segmentation=0.001"))
    answer = capacity("--uplink", "40kbit/s", "--max-error", f"segmentation={choose(page, 1, 1)}")
    assert answer["cameras"] > 0
    assert_shows(page, answer)


def test_a_recorded_link_shows_its_outage_and_the_policies(capacity, open_page, tmp_path):
    trace, file = tmp_path / f"{HOSTILE}.csv", tmp_path / "decision.html"
    rows = [f"{second},{0 if 40 <= second < 43 else 40}\n" for second in range(100)]
    trace.write_text("time (s),rate (kbit/s)\n" + "".join(rows), encoding="utf-8")
    asked = capacity("--uplink", trace, "--max-error", "segmentation=30", "--page", file)
    page = open_page(file)
    assert shown(page, "h1") == [f"The recorded link carries {asked['cameras']:,} cameras"]
    assert_shows(page, asked)
    errors = [float(row.split("\t")[2]) for row in shown(page, ".policies tr")[1:]]
    assert errors == pytest.approx([row["error"] for row in asked["policies"]], rel=0.005)

    # A point is in percent of its chart, from the top left, and the timeline ends at 99 s.
    paths = page.locator(".timeline:visible .chart path.line").all()
    rate, error = (np.array(POINT.findall(path.get_attribute("d")), float) for path in paths)
    assert (0.99 * rate[rate[:, 1] == 100, 0]).round().tolist() == [40, 41, 42]
    assert round(0.99 * error[error[:, 1].argmin(), 0]) in (41, 42, 43)

    uplink, target = choose(page, 0, 2).removeprefix("steady "), choose(page, 1, 2)
    assert_shows(page, capacity("--uplink", uplink, "--max-error", f"segmentation={target}"))
