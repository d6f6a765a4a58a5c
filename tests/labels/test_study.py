"""Labels, regions and the health check, through the stages."""

import json

import numpy as np
import pytest

from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.project.compose import compose_params
from pipeline.stages import fetch, labels
from pipeline.study.validation import validate
from tests.labels.exports import coco, write, write_coco, write_mot
from tests.labels.study import CLOCK, FRAMES, SIZE, SMALL, cars, run_stages
from tests.project.harness import CHECKOUT, stages_run

CURVES = "curve segmentation", "curve traffic", "curves"
REPORT = "accuracy", "curve traffic", "curves", "evaluate fig4c", "replay", "report"
FROM_FILES = ["videos.path=clean", "tasks=[traffic]", "detector=labels"]


def errors(study, task):
    rows = study.table("curves.csv")
    return [float(row["error"]) for row in rows if (row["task"], row["video"]) == (task, "all")]


def pooled_accuracy(study):
    *_, row = study.table("accuracy.csv")
    assert row.pop("video") == "all"
    return {name: float(value) for name, value in row.items()}


@pytest.mark.slow
def test_a_clock_in_an_ignored_region_leaves_the_curves_of_the_clean_video(study):
    def curves(*overrides):
        run_stages(overrides, *CURVES)
        return errors(study, "segmentation"), errors(study, "traffic")

    clean = curves("videos.path=clean")
    assert all(a != b for a, b in zip(curves("videos.path=clock"), clean, strict=True))
    assert curves("videos.path=clock", f"+regions.videos.road.ignore={CLOCK}") == clean


@pytest.mark.slow
def test_labels_and_regions_extract_nothing_again(study):
    run_stages(["videos.path=clean"], "accuracy", "watch code")
    assert study.table("accuracy.csv") == []
    study.call("dvc", "commit", "--force", "--with-deps", "accuracy")

    write_coco(study.path / "truth.json", dict(list(cars().items())[::10]), size=SIZE)
    added = ["videos.path=clean", "labels.path=truth.json", f"regions.ignore={CLOCK}"]
    assert main(["run", "--params-only", *SMALL, *added]) == 0
    assert stages_run(study.call("dvc", "repro", "accuracy")) == {"labels", "accuracy"}
    assert pooled_accuracy(study)["f1"] > 0.95
    assert pooled_accuracy(study)["frames"] == FRAMES / 10
    metrics = json.loads((study.path / "data/accuracy.json").read_text())
    assert metrics["accuracy"]["all"]["f1"] == pooled_accuracy(study)["f1"]

    write_coco(study.path / "truth.json", cars(), size=SIZE)
    assert set(json.loads(study.call("dvc", "status", "--json", "labels", "extract"))) == {"labels"}


def test_accuracy_counts_the_extracted_frames_within_the_region_and_excuses_crowds(study):
    hit, missed, false, crowd, outside = (
        [x, y, x + 20, y + 10] for x, y in ((0, 40), (40, 40), (80, 40), (120, 40), (0, 0))
    )
    truth = coco(dict.fromkeys(range(100), np.array([hit, missed, crowd, outside])), size=SIZE)
    for annotation in truth["annotations"][2::4]:
        annotation["iscrowd"] = 1
    write(study.path / "truth.json", json.dumps(truth))
    found = np.array([hit, false, false, crowd, outside])
    write_mot(study.path / "found.txt", dict.fromkeys(range(FRAMES), found))
    window = ["videos.start=20", "videos.step=2", "frames_per_slot=2"]
    files = ["detector.path=found.txt", "labels.path=truth.json", f"regions.ignore={CLOCK}"]
    run_stages([*FROM_FILES, *files, *window], "accuracy")
    expected = {"frames": 40, "labelled": 2, "found": 3, "count_mae": 1}
    expected |= {"precision": 1 / 3, "recall": 1 / 2, "f1": 2 / 5}
    assert pooled_accuracy(study) == pytest.approx(expected)


@pytest.mark.slow
def test_boxes_from_files_give_their_own_curve_and_pass_the_health_check(study, capsys):
    write_coco(study.path / "truth.json", cars(), size=SIZE)
    run_stages([*FROM_FILES, "labels.path=truth.json"], *REPORT)
    counts = np.array([len(boxes) for boxes in cars().values()])
    with np.load(study.path / "data/traffic/losses.npz") as file:
        targets = file["targets_0"]
    held = [np.mean((counts[targets] - counts[targets - age]) ** 2) for age in range(1, 9)]
    assert errors(study, "traffic") == pytest.approx(held)
    assert "flicker" not in capsys.readouterr().out
    assert "The boxes are the labels themselves" in study.page()


@pytest.mark.slow
def test_a_detector_that_sees_a_random_fifth_is_named_in_the_run_and_the_report(study, capsys):
    rng = np.random.default_rng(0)
    fifth = {frame: boxes[rng.random(len(boxes)) < 0.2] for frame, boxes in cars().items()}
    write_mot(study.path / "fifth.txt", fifth, tail="0.9")
    # None of these is a frame that extraction keeps a picture of.
    write_coco(study.path / "truth.json", {n: cars()[n] for n in range(0, 50, 7)}, size=SIZE)
    run_stages([*FROM_FILES, "detector.path=fifth.txt", "labels.path=truth.json"], *REPORT)
    printed, page = capsys.readouterr().out, study.page()
    assert (study.path / "data/report/health.txt").read_text() in printed
    for text in (" ".join(printed.split()), page[: page.index("</section>")]):
        assert "is flicker" in text
        assert "disagrees with the labels" in text
    missed = len(cars()[14]) - len(fifth[14])
    assert f"Frame 14: {len(fifth[14])} found, {missed} missed, 0 false" in page


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("regions.keep=[0,0,0.5,0.5]", "Give it in pixels"),
        ("regions.ignore=[0,0,160,120]", "nothing is left"),
        ("+regions.videos.raod.keep=[0,0,9,9]", "no video 'raod'.*road"),
    ],
)
def test_a_region_that_does_not_fit_is_refused_before_extraction(study, override, cause):
    settings = validate(
        compose_params(study.path / "conf", [*SMALL, "videos.path=clean", override])
    )
    fetch.run(settings, "videos")
    with pytest.raises(InputError, match=cause):
        labels.run(settings)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("task.traffic.truth=labels", "task.traffic.truth=labels needs labels"),
        ("detector=labels", "add detector.path=... or labels.path"),
        ("labels.classes=[car]", "labels.classes needs labels"),
        ("regions.keep=[1,2,3]", "regions.keep: .* is no shape"),
        ("profile=published labels.path=x", "need videos"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, cause):
    with pytest.raises(InputError, match=cause):
        validate(compose_params(CHECKOUT / "conf", overrides.split()))


@pytest.mark.parametrize(
    ("overrides", "roles"),
    [
        ("tasks=[segmentation] labels.path=x", ("segmenter", "detector")),
        ("detector=labels labels.path=x", ("segmenter",)),
    ],
)
def test_labels_need_the_detector_unless_files_stand_in_for_it(overrides, roles):
    params = compose_params(CHECKOUT / "conf", overrides.split())
    assert validate(params).roles == roles
    assert params["watch"]["detector"]["needed"] == ("detector" in roles)


@pytest.mark.slow
def test_shifted_labels_are_named_in_the_verdict_and_the_remedy_works(study):
    rows = [f"{x},{y},{r},{b},{n + 1}\n" for n, boxes in cars().items() for x, y, r, b in boxes]
    write(study.path / "found.txt", "".join(rows))
    write_coco(study.path / "early.json", {n: cars()[n + 2] for n in range(0, 200, 4)}, size=SIZE)
    files = [*FROM_FILES, "detector.path=found.txt", "labels.path=early.json"]
    files.append("detector.columns=[left,top,right,bottom,frame]")
    run_stages(files, *REPORT)
    assert "labels.shift=2" in (study.path / "data/report/health.txt").read_text()
    run_stages([*files, "labels.shift=2"], "accuracy")
    assert pooled_accuracy(study)["f1"] == 1
