"""The code that each stage depends on, against what Python itself loads for that stage."""

import json
import re
import subprocess
import sys

import pytest
import yaml

from pipeline.project.compose import compose_params
from pipeline.stages.watch import code_of_stages
from pipeline.study.validation import validate
from tests.project.harness import CHECKOUT

STAGES = yaml.safe_load((CHECKOUT / "dvc.yaml").read_text("utf-8"))["stages"]
MOTION = ["pipeline.models.motion.MotionSegmenter", "pipeline.models.motion.MotionDetector"]
TASKS = {
    "segmentation": "pipeline.tasks.segmentation.Segmentation",
    "traffic": "pipeline.tasks.traffic.TrafficPrediction",
}
WAYS = {
    "segmentation": "pipeline.sending.floats.Floats",
    "traffic": "pipeline.sending.output.Output",
}

# Imports a stage, then runs each import statement in the functions of what that loaded, and so on.
# It reads bytecode and uses the real import system, and so shares nothing with pipeline/imports.py.
LOADER = """
import dis, importlib, json, sys, types
from pkgutil import resolve_name

def ours():
    names = [name for name in sys.modules if name.partition(".")[0] in ("pipeline", "scheduler")]
    return {name: sys.modules[name] for name in names}

def functions(code):
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield inner
            yield from functions(inner)

def run_lazy_imports(module):
    for code in functions(module.__loader__.get_code(module.__name__)):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for names, step in zip(steps, steps[1:]):
            if step.opname == "IMPORT_NAME" and step.argval.startswith(("pipeline", "scheduler")):
                __import__(step.argval, fromlist=names.argval or ())

loaded = {}
for stage, roots in json.loads(sys.argv[1]).items():
    for root in roots:
        resolve_name(root)
    done = set()
    while pending := set(ours().values()) - done:
        for module in pending:
            run_lazy_imports(module)
        done |= pending
    loaded[stage] = [module.__file__ for module in done]
    for name in ours():
        del sys.modules[name]
    sys.meta_path[:] = [f for f in sys.meta_path if type(f).__module__ != "scheduler._moved"]
print(json.dumps(loaded))
"""


def code_with(*overrides):
    code = code_of_stages(validate(compose_params(CHECKOUT / "conf", overrides)))
    return {
        stage: {str(file.relative_to(CHECKOUT)) for file in files} for stage, files in code.items()
    }


@pytest.fixture(scope="module")
def code():
    return code_with()


def watchers(code, prefix):
    assert (CHECKOUT / prefix).exists()
    return {stage for stage, files in code.items() if any(f.startswith(prefix) for f in files)}


def test_dvc_yaml_lists_no_code_and_gives_each_stage_its_own_digests(code):
    used = set()
    for name, stage in STAGES.items():
        stage = stage.get("do", stage)
        if not name.startswith(("link", "watch-")):
            assert not [path for path in stage["deps"] if path.startswith(("pipeline", "sched"))]
            _, _, module, *part = stage["cmd"].split()
            own = "-".join([module, *part * (module != "evaluate")])
            assert [path for path in stage["deps"] if ".watch" in path] == [f"data/.watch/{own}"]
            used.add(module)
    assert used == {stage.partition("-")[0] for stage in code}


@pytest.mark.slow
def test_no_dependency_is_missing_and_none_is_needless(code):
    roots = {stage: [f"pipeline.stages.{stage.partition('-')[0]}"] for stage in code}
    roots["extract"] += [*MOTION, *WAYS.values()]
    roots["report"] += TASKS.values()
    for name, target in TASKS.items():
        roots[f"curve-{name}"] += [target, WAYS[name]]
    command = [sys.executable, "-c", LOADER, json.dumps(roots)]
    done = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for stage, files in json.loads(done.stdout).items():
        loaded = {file.removeprefix(f"{CHECKOUT}/") for file in files}
        assert {file for file in code[stage] if file.endswith(".py")} == loaded, stage


@pytest.mark.parametrize(
    "edited",
    ["pipeline/files/scenarios/scenario.py", "pipeline/cli", "pipeline/api", "pipeline/project"],
)
def test_no_stage_depends_on_the_scenario_reader_or_a_command(code, edited):
    assert watchers(code, edited) == set()


@pytest.mark.parametrize(
    "edited", ["pipeline/report", "pipeline/report/page.html", "pipeline/report/sections"]
)
def test_only_the_report_depends_on_the_report(code, edited):
    assert watchers(code, edited) == {"report"}


def test_the_policies_concern_only_the_stages_that_schedule(code):
    # The report works out what a link carries.
    (solver,) = (CHECKOUT / "scheduler").rglob("solver.py")
    assert watchers(code, str(solver.relative_to(CHECKOUT))) == {"evaluate", "replay", "report"}


def test_all_that_use_the_held_out_split_depend_on_it(code):
    from pipeline.tasks.clip import first_held_out

    file = first_held_out.__code__.co_filename.removeprefix(f"{CHECKOUT}/")
    assert watchers(code, file) >= {"adapt", "curve-segmentation", "curve-traffic", "replay"}


def test_a_stage_depends_on_the_model_and_task_that_it_runs(code):
    assert watchers(code, "pipeline/models/sam/decoder.py") == set()
    assert watchers(code_with("segmenter=sam"), "pipeline/models/sam/decoder.py") == {"extract"}
    assert watchers(code, "pipeline/tasks/traffic.py") == {"curve-traffic", "report"}


@pytest.mark.parametrize("release", ["0eb1276", "35eea99", "69be59f"])
def test_the_paths_that_a_released_folder_names_are_still_on_disk(release):
    command = ["git", "show", f"{release}:dvc.yaml", f"{release}:params.yaml"]
    shown = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    if shown.returncode:
        pytest.skip(f"this checkout lacks commit {release}")
    text = re.sub(r"#.*", "", shown.stdout)
    paths = set(re.findall(r"\b(?:pipeline|scheduler)/[\w/.]+", text))
    assert len(paths) > (8 if release == "69be59f" else 10)
    assert [path for path in paths if not (CHECKOUT / path).exists()] == []


def test_a_path_that_gives_labels_boxes_and_masks_is_named_once(tmp_path):
    names = ("labels.path", "detector.path", "labels.masks")
    overrides = ["detector=labels", *(f"{name}={tmp_path}" for name in names)]
    watch = compose_params(CHECKOUT / "conf", overrides)["watch"]
    assert watch["labels"] == str(tmp_path)
    assert len({watch["labels"], watch["boxes"], watch["masks"]}) == 3
    assert (CHECKOUT / watch["boxes"]).is_file() and (CHECKOUT / watch["masks"]).is_file()
