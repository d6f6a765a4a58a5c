"""The main job from a built wheel and from a git URL, outside the checkout."""

import json
import os
import re
import shutil
import sys
from contextlib import contextmanager

import pytest

from pipeline.curves.lstm.torch_models import load_models
from tests.project.harness import CHECKOUT, SMALL, Folder, lend_kernels, stages_run

EVALUATION = {"evaluate@fig4b", "evaluate@fig4c", "replay", "report"}
SCRIPT = """
import sys
from pipeline import InputError, Study

study = Study.create(sys.argv[1], exist_ok=True)
try:
    study.run(*sys.argv[2:])
except InputError as error:
    print("Raised:", error)
print("Ages:", len(study.curve("traffic").error))
"""

pytestmark = pytest.mark.slow


def run_by_api(folder, *overrides):
    """From a script with no guard around it, in another working directory."""
    script = folder.path.parent / "script.py"
    script.write_text(SCRIPT)
    caller = Folder(script.parent, folder.variables)
    return caller.call(sys.executable, script, folder.path.name, *overrides)


def test_the_outputs_have_the_promised_form(finished, site):
    assert (finished.path / "pipeline").resolve() == site / "pipeline"
    curves = finished.table("curves.csv")
    assert list(curves[0]) == ["video", "task", "age", "error", "low", "high", "samples"]
    assert [(row["task"], row["video"], int(row["age"])) for row in curves] == [
        (task, video, age)
        for task in ("segmentation", "traffic")
        for video in ("all", "scene-1", "scene-2")
        for age in range(1, 9)
    ]
    assert all(float(row["low"]) <= float(row["error"]) <= float(row["high"]) for row in curves)
    # Only pairs that exist are scored: 300 frames in each of two videos, two frames to a slot.
    assert [int(row["samples"]) for row in curves[:8]] == [2 * (300 - 2 * a) for a in range(1, 9)]
    for name in ("fig4b", "fig4c"):
        rows = finished.table(f"results/{name}.csv")
        assert list(rows[0]) == ["x", "policy", "cost", "stderr", "lower_bound"]
        assert len(rows) == 2 * 3
        assert all(float(row["cost"]) >= float(row["lower_bound"]) - 1e-9 for row in rows)
    for name in ("fig4a", "fig4b", "fig4c", "replay"):
        assert (finished.path / f"data/report/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (finished.path / f"data/report/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "The input was generated" in finished.page()
    templates = [file.relative_to(CHECKOUT) for file in CHECKOUT.glob("pipeline/**/*.html")]
    assert templates and all((site / file).is_file() for file in templates)
    assert len(load_models(finished.path / "data/traffic/models")) == 8


def test_the_report_doubts_the_band_of_a_short_recording(finished):
    # Counts in these scenes change over many seconds, and six seconds of each are held out.
    assert re.search(r"for traffic, .* the band may be too narrow", finished.page())


def test_a_second_run_does_nothing(finished):
    assert stages_run(finished.run(*SMALL)) == set()
    assert "up to date" in finished.call("dvc", "repro")


def test_a_scheduler_setting_reruns_only_evaluation_and_figures(folder):
    before = folder.tables()
    changed = ["scheduler.videos=each", "feature.channel_bytes=300", "scheduler.delivery=0.8"]
    assert stages_run(run_by_api(folder, *SMALL, *changed)) == EVALUATION
    assert folder.tables()["curves.csv"] == before["curves.csv"]
    assert folder.tables()["results/fig4b.csv"] != before["results/fig4b.csv"]


def test_dvc_experiments_metrics_and_plots_work(folder):
    folder.call("git", "add", "--all")
    folder.call("git", "commit", "--message", "Baseline")
    # Earlier releases needed every override again, and scripts still give them.
    overrides = [word for item in [*SMALL, "scheduler.discount=0.5"] for word in ("-S", item)]
    assert stages_run(folder.call("dvc", "exp", "run", *overrides)) == EVALUATION
    changes = json.loads(folder.call("dvc", "metrics", "diff", "--json"))["data/metrics.json"]
    assert changes["sweeps.fig4b.mgf.mean_cost"]["diff"] < 0
    assert "segmentation.oldest" not in changes
    spec = folder.call("dvc", "plots", "show", "data/results/fig4b.csv", "--show-vega")
    points = json.loads(spec[spec.index("{") :])["data"]["values"]
    assert {point["policy"] for point in points} == {"mgf", "maf", "random"}


def test_a_failed_run_leaves_earlier_results_to_be_had(folder):
    before = folder.tables()
    _, raised = run_by_api(folder, *SMALL, "max_age=200").split("Raised:")
    assert "too short for max_age=200" in raised and "Ages: 8" in raised
    assert stages_run(folder.run(*SMALL)) == set()
    assert folder.tables() == before


@contextmanager
def edited(site, *names):
    originals = {site / name: ((site / name).read_bytes(), (site / name).stat()) for name in names}
    try:
        for file, (content, _) in originals.items():
            file.write_bytes(content + b"\n")
        yield
    finally:
        for file, (content, stamp) in originals.items():
            file.write_bytes(content)
            os.utime(file, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))


def test_an_edit_to_the_code_reruns_only_the_stages_that_import_it(folder, site):
    names = ("files/scenarios/scenario.py", "cli/schedule.py", "cli/run.py", "report/figures.py")
    with edited(site / "pipeline", *names):
        assert stages_run(folder.call("dvc", "repro")) == {"watch-code", "report"}
    with edited(site, "pipeline/tasks/clip.py"):
        stale = folder.stale()
    assert stale >= {"adapt", "curve@segmentation", "curve@traffic", "replay"}
    assert not stale & {"evaluate@fig4b", "evaluate@fig4c"}


def test_installed_from_a_git_url_a_study_without_git_gives_identical_tables(finished, tmp_path):
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    # With what is not committed yet, so that the code is that of the wheel.
    source, site = Folder(tmp_path / "source"), tmp_path / "site"
    for name in Folder(CHECKOUT).call("git", "ls-files", "-co", "--exclude-standard").splitlines():
        if (CHECKOUT / name).exists():
            (source.path / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, source.path / name)
    source.call("git", "init")
    source.commit()
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-compile", "--target", site]
    source.call(sys.executable, "-m", "pip", "install", *offline, f"git+{source.path.as_uri()}")
    lend_kernels(site)

    again = Folder.create(tmp_path / "again", PYTHONPATH=str(site), NUMBA_NUM_THREADS="1")
    shutil.rmtree(again.path / ".git")
    assert "not a git checkout" in run_by_api(again, *SMALL, "executor.workers=1")
    assert (again.path / "pipeline").resolve() == site / "pipeline"
    assert again.tables() == finished.tables()
    assert again.page() == finished.page()
    output = again.call(sys.executable, site / "bin/aoi", "run", *SMALL, "replay.baseline=random")
    assert stages_run(output) == {"replay", "report"}
