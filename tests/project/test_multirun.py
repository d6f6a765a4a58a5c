"""`aoi run -m`."""

import csv
import json

import pytest
import yaml

from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.project.multirun import _keep, combinations
from tests.project.harness import CHECKOUT, SMALL, stages_run


@pytest.mark.parametrize(
    ("overrides", "runs"),
    [
        ("a=1,2 b=3,4", ["a=1 b=3", "a=1 b=4", "a=2 b=3", "a=2 b=4"]),
        ("a=range(1,6,2) ~b", ["a=1 ~b", "a=3 ~b", "a=5 ~b"]),
        ("+a=[x,y],[z] b=[1,2]", ["+a=[x,y] b=[1,2]", "+a=[z] b=[1,2]"]),
        ("executor=glob(*)", ["executor=local", "executor=slurm"]),
        ("videos.path=día,nuit", ["videos.path=día", "videos.path=nuit"]),
        ("a.model=choice(small,large)", ["a.model=small", "a.model=large"]),
        ("videos.path=choice(día,'a')", ["videos.path=día", "videos.path='a'"]),
        ("a='x,y'", ["a='x,y'"]),
    ],
)
def test_values_combine_as_in_hydra(overrides, runs):
    assert list(map(" ".join, combinations(CHECKOUT / "conf", overrides.split()))) == runs


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("a=range(0,1000000000000)", "more than 1,000 runs"),
        ("a=interval(0,1)", "no end of values"),
        ("executor=glob(x*)", "gives no value"),
    ],
)
def test_a_sweep_that_cannot_end_or_start_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        combinations(CHECKOUT / "conf", [override])


def test_a_wrong_value_stops_the_sweep_before_its_first_run(new_folder, capsys):
    assert main(["run", "-m", "max_age=5,0"]) == 1
    assert "with max_age=0: " in capsys.readouterr().err
    assert not (new_folder / "multirun").exists()


def test_a_task_called_models_keeps_its_small_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = {"params.yaml", "dvc.lock", "data/models/curve.csv", "data/models/losses.npz"}
    for name in {*small, "data/models/models/1.json", "data/features/road.json"}:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    _keep(kept := tmp_path / "kept")
    assert {str(file.relative_to(kept)) for file in kept.rglob("*.*")} == small


@pytest.mark.slow
def test_each_result_is_kept_and_compared_though_one_run_fails(folder):
    before = folder.tables()["curves.csv"]
    output = folder.run("-m", *SMALL, "max_age=200,8", "scheduler.discount=0.5,0.9", fails=True)
    assert "extract" not in stages_run(output)
    assert "2 of 4 runs failed: #0, #1" in output
    (sweep,) = folder.path.glob("multirun/*/*")
    with (sweep / "summary.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [list(row.values())[:4] for row in rows] == [
        ["0", "200", "0.5", "failed"],
        ["1", "200", "0.9", "failed"],
        ["2", "8", "0.5", "done"],
        ["3", "8", "0.9", "done"],
    ]
    for row in rows[2:]:
        kept = sweep / row["run"]
        params = yaml.safe_load((kept / "params.yaml").read_text())
        assert params["scheduler"]["discount"] == float(row["scheduler.discount"])
        assert (kept / "data/curves.csv").read_bytes() == before
        assert (kept / "data/report/index.html").exists()
        metrics = json.loads((kept / "data/metrics.json").read_text())
        cost = metrics["sweeps"]["fig4b"]["mgf"]["mean_cost"]
        assert float(row["sweeps.fig4b.mgf.mean_cost"]) == pytest.approx(cost)
        assert f"{cost:.5g}" in output.rpartition("difference, paired")[2]
    assert rows[2]["sweeps.fig4b.mgf.mean_cost"] != rows[3]["sweeps.fig4b.mgf.mean_cost"]
    assert (sweep / "compare.png").exists()
    assert "multirun" not in folder.call("git", "status", "--porcelain")
