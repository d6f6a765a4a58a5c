"""No answer comes from results of other settings or inputs, or from two runs."""

import os
import shutil
import signal
from pathlib import Path

import pytest

from pipeline import InputError, Study
from pipeline.cli import main
from pipeline.project.multirun import _keep
from pipeline.study import lock
from tests.project.harness import edit
from tests.project.own_study import OWN, film

pytestmark = pytest.mark.slow


def cameras(folder="."):
    return Study(folder).capacity("100 kbit/s", {"segmentation": 60}).cameras


def append(name, text):
    Path(name).write_text(Path(name).read_text() + text)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda: film(Path("clips/cam.mp4"), seed=1), "clips has changed"),
        (lambda: film(Path("clips/other.mp4"), seed=1), "clips has changed"),
        (lambda: edit(Path("labels/gt.txt"), "20,20", "21,20"), "labels/gt.txt has changed"),
        (lambda: append("my_tasks.py", "X = 1\n"), "my_tasks.py has changed"),
        (lambda: Path("labels/labels.txt").write_text("car\n"), "labels/labels.txt has changed"),
        (lambda: Study().configure(*OWN, "videos.limit=100"), r"videos.limit=100 .* \(null\)"),
        (lambda: Study().configure(*OWN, "segmenter.threshold=33"), "segmenter.threshold=33"),
        (lambda: Study().configure(*OWN, "+task.mine.history=3"), r"history=3 .* \(unset\)"),
        (lambda: Study().configure(*OWN, "tasks=[segmentation]"), "tasks="),
        (lambda: append("data/mine/curves.csv", "\n"), "curve@mine must run again"),
        (lambda: Path("dvc.lock").write_text("stages: [}"), "dvc.lock is damaged"),
    ],
)
def test_what_changed_is_named(own, own_study, capsys, change, named):
    change()
    study = Study()
    for read in (cameras, study.curves, study.results, study.plot, lambda: study.metrics):
        with pytest.raises(InputError, match=named):
            read()
    assert main(["compare", str(own_study.path), "."]) == 1
    assert "`aoi repro`" in capsys.readouterr().err


def test_settings_that_a_result_does_not_rest_on_are_ignored(own):
    before = cameras()
    unused = "send.jpeg_20.quality=5", "adapt.steps=9", "task.traffic.receiver=last-value"
    Study().configure(*OWN, *unused, "device=cpu", "cache=elsewhere", "scheduler.discount=0.5")
    assert cameras() == before > 0
    assert Study().table("accuracy")
    with pytest.raises(InputError, match=r"out of date: scheduler.discount=0.5 [^,]*$"):
        Study().results()


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_stops_in_its_second_task_leaves_no_mix_to_be_read(own, sign):
    Path(".hang").touch()
    with own.running("aoi", "run", *OWN, "frames_per_slot=2", until=".hanging") as process:
        os.killpg(process.pid, sign)
        process.wait()
    with pytest.raises(InputError, match=r"frames_per_slot=2 is not that of the results \(1\)"):
        cameras()
    own.call("git", "checkout", "params.yaml")
    with pytest.raises(InputError, match="did not finish"):
        cameras()


def test_a_moved_study_answers_without_its_footage_or_its_code(own, tmp_path):
    before = cameras()
    shutil.rmtree("clips")
    shutil.rmtree("data/features")
    Path("pipeline").unlink()
    assert cameras(own.path.rename(tmp_path / "moved")) == before


def test_a_copy_answers_with_linked_footage_and_with_labels_that_stay_behind(own, tmp_path):
    Path("clips").rename("store")
    Path("clips").mkdir()
    Path("clips/site").symlink_to("../store")
    labels = Path("labels").rename(tmp_path / "labels")
    (labels / "labels.txt").write_text("car\n")
    own.run("--params-only", *OWN, f"labels.path={labels}/gt.txt")
    own.call("dvc", "repro", "curves")
    before = cameras()
    # As `cp -r`, it gives every file a new time.
    copy = tmp_path / "deeper/copy"
    shutil.copytree(own.path, copy, symlinks=True, copy_function=shutil.copyfile)
    assert cameras(copy) == before
    (labels / "labels.txt").write_text("bus\n")
    film(copy / "store/cam.mp4", seed=1)
    with pytest.raises(InputError, match=r"footage elsewhere has changed, .*labels.txt has"):
        cameras(copy)


def test_a_kept_run_outlives_the_footage_but_not_an_edit_of_its_settings(own, capsys):
    for name in ("first", "second"):
        _keep(Path(name))
    film(Path("clips/cam.mp4"), seed=1)
    assert main(["compare", "first", "second"]) == 0
    edit(Path("second/params.yaml"), "max_age: 6", "max_age: 5")
    assert main(["compare", "first", "second"]) == 1
    assert "max_age=5 is not that of the results (6)" in capsys.readouterr().err


def test_a_finished_study_is_checked_without_dvc_unless_its_files_are_large(own, monkeypatch):
    before = cameras()
    with monkeypatch.context() as patch:
        patch.delattr(lock, "_md5_by_dvc")
        assert Study().metrics
    monkeypatch.setattr(lock, "_QUICK_BYTES", 0)
    assert cameras() == before
    film(Path("clips/cam.mp4"), seed=1)
    with pytest.raises(InputError, match="clips has changed"):
        cameras()
