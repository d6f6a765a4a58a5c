"""Whatever a run reads is watched, held against a record of every file that it opens."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from pipeline.api.workdir import inside
from pipeline.models.spec import ModelSpec
from pipeline.sources.generated.scenes import Scene
from tests.project.harness import CHECKOUT, QUICK, Folder, edit, stages_run

# Every Python that the run starts loads this, the extraction's workers included.
RECORDER = """
import os, sys

log = os.open(os.environ["OPENED"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)

def record(event, arguments):
    if event == "open" and not isinstance(arguments[0], int) and not arguments[2] & 3:
        if stage := os.environ.get("DVC_STAGE"):
            path = os.path.abspath(os.fsdecode(arguments[0]))
            os.write(log, f"{stage}\\t{path}\\n".encode())

sys.addaudithook(record)
"""
FILES = {
    "my_base.py": """
import json
import numpy as np
from my_helper import WIDTH

class Base:
    TOP = 0

    def __init__(self, weights=None):
        self.weights = weights and open(weights).read()

    def detect(self, frames, attention):
        with open("box.json") as file, open("log.txt", "a") as log:
            box = np.array([[0, self.TOP, WIDTH, json.load(file), 1]], np.float32)
            log.write(".")
        return [box.repeat(1 + int(frame.sum()) % 3, axis=0) for frame in frames]
""",
    "my_helper.py": "WIDTH = 20\n",
    "box.json": "20",
    "my_models.py": "from my_base import Base\n\nclass Mine(Base):\n    pass\n",
    "my_task_base.py": """
from pipeline.tasks.traffic import TrafficPrediction

class Base(TrafficPrediction):
    def measure(self, clips, setup):
        open("task.txt").close()
        return super().measure(clips, setup)
""",
    "task.txt": "",
    "my_tasks.py": "from my_task_base import Base\n\nclass Mine(Base):\n    pass\n",
    "store/cam/gt.txt": "".join(f"{frame},1,0,0,20,20,1,1,1\n" for frame in range(1, 121)),
    "store/cam/labels.txt": "car\n",
    "store/cam/seqinfo.ini": "[Sequence]\nseqLength=120\nimWidth=160\nimHeight=96\n",
}
DETECTOR = {"_target_": "my_models.Mine"}
STUDY = [
    *QUICK,
    *("videos=local", "videos.path=clips", "detector=custom", "detector._target_=my_models.Mine"),
    *("task.traffic._target_=my_tasks.Mine", "task.traffic.receiver=last-value"),
    "labels.path=labels",
]


def write_files(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    work = tmp_path_factory.mktemp("watched")
    (work / "sitecustomize.py").write_text(RECORDER)
    path = os.pathsep.join(map(str, [work, CHECKOUT]))
    study = Folder.create(work / "study", PYTHONPATH=path, OPENED=str(work / "opened"))
    write_files(study.path)
    for name in ("clips", "labels"):
        (study.path / name).mkdir()
    (study.path / "labels/cam").symlink_to("../store/cam")
    Scene(0, 120, 160, 96).write(study.path / "clips/cam.mp4")
    study.output = study.run(*STUDY)
    study.opened = [line.split("\t") for line in (work / "opened").read_text().splitlines()]
    return study


@pytest.mark.slow
def test_each_file_that_a_stage_opens_is_among_its_dependencies(study):
    lock = yaml.safe_load((study.path / "dvc.lock").read_text())["stages"]
    watched = {}
    for name, stage in lock.items():
        paths = [entry["path"] for entry in (*stage.get("deps", ()), *stage["outs"])]
        # These stand for the files whose digests they hold.
        for path in [path for path in paths if path.startswith("data/.watch/")]:
            paths += json.loads((study.path / path).read_text())
        if "data/tasks" in paths:
            paths += ["data/segmentation", "data/traffic"]
        if "data/inputs/videos.json" in paths:
            paths += ["clips"]
        if "data/inputs/detector.json" in paths:
            paths += ["box.json"]
        if name == "curve@segmentation":
            paths += ["data/features/boxes"]  # They are in its clips, and it never looks at them.
        watched[name] = [study.path / path for path in paths]

    opened = {(stage, Path(path)) for stage, path in study.opened if Path(path).is_file()}
    opened = {(stage, file) for stage, file in opened if file.is_relative_to(study.path)}
    assert {file.name for _, file in opened} >= {"gt.txt", "labels.txt", "box.json", "task.txt"}
    # Every stage checks all the settings, and so imports the plug-ins. The next test has those.
    exempt = ("params.yaml", ".cache", "__pycache__", *(name for name in FILES if ".py" in name))
    unwatched = {
        (stage, str(file.relative_to(study.path)))
        for stage, file in opened
        if not stage.startswith("watch-") and file.relative_to(study.path).parts[0] not in exempt
        if not any(map(file.is_relative_to, watched[stage]))
    }
    assert unwatched == set()


@pytest.mark.slow
def test_plain_dvc_reruns_what_an_edited_file_bears_on(study, tmp_path):
    assert all(name in study.output.splitlines()[-1] for name in FILES if name.endswith(".py"))
    folder = study.copy(tmp_path / "copy")
    edit(folder.path / "box.json", "20", "21")
    assert folder.stale() == {"fetch-model@detector", "extract"}
    edit(folder.path / "box.json", "21", "20")
    edit(folder.path / "my_task_base.py", "class Base", "X = 1\nclass Base")
    edit(folder.path / "store/cam/labels.txt", "car", "bus")
    assert folder.stale() == {"labels", "curve@traffic", "report"}

    before = folder.table("accuracy.csv")
    edit(folder.path / "my_base.py", "TOP = 0", "TOP = 15")
    assert "extract" in stages_run(folder.call("dvc", "repro", "accuracy"))
    assert folder.table("accuracy.csv") != before


@pytest.mark.parametrize(
    ("name", "old", "new", "is_stale"),
    [
        ("my_base.py", "TOP = 0", "TOP = 1", True),
        ("my_helper.py", "20", "300", True),
        ("my_helper.py", "20", "20  # pixels", False),
        ("box.json", "20", "30", True),
        ("log.txt", ".", "..", False),
        ("weights.txt", "1", "2", False),  # They have a digest of their own.
    ],
)
def test_shards_are_keyed_by_what_a_model_imports_and_opens(
    new_folder, monkeypatch, name, old, new, is_stale
):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_files(new_folder)
    Path("weights.txt").write_text("1")
    spec = ModelSpec.from_config(DETECTOR | {"weights": "weights.txt"})
    with inside(new_folder):
        first = spec.fingerprint()["source_sha256"]
        spec.build("cpu").detect([np.zeros((4, 4, 3), np.uint8)], None)
        assert spec.fingerprint()["source_sha256"] == first
        edit(Path(name), old, new)
        assert (spec.fingerprint()["source_sha256"] != first) == is_stale
