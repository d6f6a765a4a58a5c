"""Whatever a run reads is watched, held against a record of every file that it opens."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from pipeline import InputError, Study
from pipeline.api.workdir import inside
from pipeline.models.spec import ModelSpec
from pipeline.sources.generated.scenes import Scene
from tests.project.harness import CHECKOUT, QUICK, Folder, edit, stages_run

# Every Python that the run starts loads this, the extraction's workers included.
RECORDER = """
import os, sys

log = os.open(os.environ["OPENED"], os.O_WRONLY | os.O_APPEND | os.O_CREAT)

def record(event, arguments):
    is_read = event == "open" and not isinstance(arguments[0], int) and not arguments[2] & 3
    if (is_read or event == "ran") and (stage := os.environ.get("DVC_STAGE")):
        path = os.path.abspath(os.fsdecode(arguments[0]))
        os.write(log, f"{event}\\t{stage}\\t{path}\\n".encode())

sys.addaudithook(record)
"""
FILES = {
    "my_base.py": """
import json
import numpy as np
from my_helper import WIDTH
from my_record import ran

class Base:
    TOP = 0

    def __init__(self, weights=None):
        self.weights = weights and open(weights).read()

    def detect(self, frames, attention):
        ran(__file__)
        with open("box.json") as file, open("log.txt", "a") as log:
            box = np.array([[0, self.TOP, WIDTH, json.load(file), 1]], np.float32)
            log.write(".")
        return [box.repeat(1 + int(frame.sum()) % 3, axis=0) for frame in frames]
""",
    "my_record.py": """
import sys

def ran(file):
    sys.audit("ran", file)
    sys.audit("ran", __file__)
""",
    "my_helper.py": "WIDTH = 20\n",
    "box.json": "20",
    "my_models.py": "from my_base import Base\n\nclass Mine(Base):\n    pass\n",
    "my_task_base.py": """
from pipeline.tasks.traffic import TrafficPrediction
from my_record import ran

class Base(TrafficPrediction):
    def measure(self, clips, setup):
        ran(__file__)
        open("task.txt").close()
        return super().measure(clips, setup)
""",
    "task.txt": "",
    "my_tasks.py": "from my_task_base import Base\n\nclass Mine(Base):\n    pass\n",
    "conf/send/padded.yaml": "_target_: my_ways.Padded\n",
    "my_ways.py": """
import numpy as np
from pipeline import Way
from my_record import ran

class Padded(Way):
    sends = "output"

    def compress(self, value):
        ran(__file__)
        with open("padding.txt") as file:
            return bytes(int(file.read()) + 0) + np.packbits(value).tobytes()

    def decompress(self, stream):
        return np.unpackbits(np.frombuffer(stream[-1920:], np.uint8)).reshape(96, 160) > 0
""",
    "padding.txt": "10",
    "conf/receiver/mine.yaml": "_target_: my_receivers.Mine\n",
    "my_receivers.py": """
from pipeline import Receiver
from my_record import ran

class Mine(Receiver):
    def fit(self, clip):
        ran(__file__)
        open("receiver.txt").close()

    def predict(self, update, age):
        return update
""",
    "receiver.txt": "",
    "my_policies.py": "from my_rules import oldest\n",
    "my_rules.py": """
from my_record import ran

def oldest(ages, problem):
    if max(ages) == 2:
        ran(__file__)
        open("policy.txt").close()
    return [list(ages).index(max(ages))]
""",
    "policy.txt": "",
    "store/cam/gt.txt": "".join(f"{frame},1,0,0,20,20,1,1,1\n" for frame in range(1, 121)),
    "store/cam/labels.txt": "car\n",
    "store/cam/seqinfo.ini": "[Sequence]\nseqLength=120\nimWidth=160\nimHeight=96\n",
}
DATA_FILES = ("box.json", "task.txt", "padding.txt", "receiver.txt", "policy.txt")
DETECTOR = {"_target_": "my_models.Mine"}
STUDY = [
    *QUICK,
    *("videos=local", "videos.path=clips", "detector=custom", "detector._target_=my_models.Mine"),
    *("task.traffic._target_=my_tasks.Mine", "task.traffic.receiver=last-value"),
    *("task.segmentation.send=[feature,padded]", "task.segmentation.receiver=mine"),
    *("labels.path=labels", "scheduler.policies=[maf,my_policies:oldest]"),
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
    events = {tuple(line.split("\t")) for line in (work / "opened").read_text().splitlines()}
    study.opened, study.ran = (
        {(stage, Path(path)) for event, stage, path in events if event == kind}
        for kind in ("open", "ran")
    )
    return study


@pytest.mark.slow
def test_each_file_that_a_stage_opens_or_runs_is_among_its_dependencies(study):
    lock = yaml.safe_load((study.path / "dvc.lock").read_text())["stages"]
    watched = {}
    for name, stage in lock.items():
        paths = [entry["path"] for entry in (*stage.get("deps", ()), *stage["outs"])]
        # These stand for the files whose digests they hold.
        for path in [path for path in paths if path.startswith("data/.watch/")]:
            paths += json.loads((study.path / path).read_text())
        if "data/tasks" in paths:
            paths += ["data/segmentation", "data/traffic"]
        if {"data/inputs", "data/inputs/videos.json"} & set(paths):
            paths += ["clips"]
        if "data/inputs/detector.json" in paths:
            paths += ["box.json"]
        if name == "curve@segmentation":
            paths += ["data/features/boxes"]  # They are in its clips, and it never looks at them.
        watched[name] = [study.path / path for path in paths]

    opened = {(stage, path) for stage, path in study.opened if path.is_file()}
    opened = {(stage, file) for stage, file in opened if file.is_relative_to(study.path)}
    assert {file.name for _, file in opened} >= {"gt.txt", "labels.txt", *DATA_FILES}
    # Every stage checks all the settings, and so imports the plug-ins without running them.
    exempt = ("params.yaml", ".cache", "__pycache__", *(name for name in FILES if ".py" in name))
    unwatched = {
        (stage, str(file.relative_to(study.path)))
        for stage, file in opened
        if not stage.startswith("watch-") and file.relative_to(study.path).parts[0] not in exempt
        if not any(map(file.is_relative_to, watched[stage]))
    }
    assert unwatched == set()

    assert {(stage, file.name) for stage, file in study.ran} >= {
        ("extract", "my_base.py"),
        ("curve@traffic", "my_task_base.py"),
        ("curve@segmentation", "my_ways.py"),
        ("curve@segmentation", "my_receivers.py"),
        ("evaluate@fig4b", "my_rules.py"),
        ("replay", "my_rules.py"),
    }
    assert {(stage, file) for stage, file in study.ran if file not in watched[stage]} == set()


@pytest.mark.slow
def test_an_edit_to_a_way_of_sending_the_output_is_noticed_and_measured(study, tmp_path):
    def size():
        rows = folder.table("segmentation/mode_costs.csv")
        return next(float(row["mean_bytes"]) for row in rows if row["mode"] == "padded")

    folder = study.copy(tmp_path / "copy")
    before = size()
    edit(folder.path / "my_ways.py", "+ 0", "+ 100")
    edit(folder.path / "padding.txt", "10", "15")
    with pytest.raises(InputError, match=r"my_ways.py has changed, padding.txt has changed"):
        Study(folder.path).curves()
    folder.call("dvc", "repro", "curve@segmentation")
    assert size() == before + 105


@pytest.mark.slow
def test_plain_dvc_reruns_what_an_edited_file_bears_on(study, tmp_path):
    to_commit = study.output.splitlines()[-1].split()
    assert {*DATA_FILES, *(name for name in FILES if name.endswith(".py"))} <= set(to_commit)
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
