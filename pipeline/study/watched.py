"""What each stage loads and reads, beyond the paths that dvc.yaml can name.

DVC watches one path for each of the user's inputs. It does not enter a linked folder there, and
knows nothing of the files beside it, or of the modules that a plug-in imports.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pipeline.disk import sha256
from pipeline.evaluation.policies import is_own, load_policy
from pipeline.imports import imported_files, is_ours
from pipeline.models import opened, plugin
from pipeline.models.catalogue import ADAPTED
from pipeline.settings.labels import BOXES_FROM_FILES, MASKS_FROM_FILES
from pipeline.settings.schema import ROLES
from pipeline.sources.finding.walking import is_hidden, walk
from pipeline.sources.finding.watching import stamp_of_unwatched

CODE_DIGESTS = Path("data/.watch")
OWN_DIGESTS = Path("data/.own-files.json")
STAMP = "footage elsewhere"  # stands among the files for the footage that DVC does not see
# What the readers of labels look for beside a file, and in the two folders above.
SIDECARS = (
    "labels.txt", "seqinfo.ini", "classes.txt", "obj.names", "_darknet.labels", "data.yaml",
    "dataset.yaml",
)  # fmt: skip
# The settings that this module reads.
SECTIONS = (
    "videos", "labels", "adapt", "sampling", "tasks", "task", "send", "receiver", "scheduler",
    "replay", *ROLES,
)  # fmt: skip
_INPUT_STAGES = ("fetch-videos", "labels", "adapt")

Params = Mapping[str, Any]


def code_run(params: Params) -> dict[str, list[str]]:
    """List what each stage loads: classes as `module.Class`, and policies as `module:name`.

    The keys are the stages' files in data/.watch. All code that these names lead to is watched.
    """
    tasks = {name: _task_and_receiver(params, name) for name in params["tasks"]}
    every_task = [target for targets in tasks.values() for target in targets]
    models = {role: _targets(params[role]) for role in ROLES}
    policies = [*params["scheduler"]["policies"], params["replay"]["baseline"]]
    policies = [name for name in policies if is_own(name)]
    code = {f"curve-{name}": targets + _ways(params, [name]) for name, targets in tasks.items()}
    for role, targets in models.items():
        # Fetching keys a built-in model by the catalogue, and a plug-in by its code.
        code[f"fetch-{role}"] = [target for target in targets if not is_ours(target)]
    code["extract"] = [*models["segmenter"], *models["detector"], *_ways(params, tasks)]
    if params["sampling"]["tolerance"]:
        code["extract"] += every_task
    if ADAPTED in models["detector"]:
        code["adapt"] = [ADAPTED, *_targets(params["adapt"]["teacher"])]
    return code | {"evaluate": policies, "replay": policies, "report": every_task + policies}


def module_of(target: str) -> str:
    return target.rpartition(":" if is_own(target) else ".")[0]


def own_digests(params: Params) -> dict[str, dict[str, str]]:
    """Digest the user's files that DVC does not see, for each stage that has any."""
    code = unseen_code(params)
    digests = {
        stage: _digests(code.get(stage, ())) | input_digests(params, stage)
        for stage in (*code, *_INPUT_STAGES)
    }
    return {stage: found for stage, found in digests.items() if found}


def has_unseen_files(params: Params) -> bool:
    return bool(unseen_code(params)) or any(input_digests(params, s) for s in _INPUT_STAGES)


def input_digests(params: Params, stage: str) -> dict[str, str]:
    """Digest those of a stage's labels and footage that DVC does not see."""
    if stage == "labels":
        return _digests(file for path in _label_paths(params) for file in _around_labels(path))
    footage = _footage(params).get(stage)
    if footage is None or not footage.exists():
        return {}
    # It gives the rate of a folder of images.
    digests = _digests(filter(Path.is_file, [footage.absolute().parent / "seqinfo.ini"]))
    # Sizes and times, since hashing days of video at every run would take too long.
    if stamp := stamp_of_unwatched(footage):
        digests[STAMP] = str(stamp)
    return digests


def unseen_code(params: Params) -> dict[str, list[Path]]:
    """List the files of the user's code that each stage runs, less those that dvc.yaml names."""
    files_of, unseen = cache(_files_of), {}
    for stage, targets in code_run(params).items():
        named, files = _named_classes(params, stage), set()
        for target in (target for target in targets if not is_ours(target)):
            own_file = plugin.source_file(plugin.load_class(target)) if target in named else None
            files |= files_of(target) - {own_file}
        if files:
            unseen[stage] = sorted(files)
    return unseen


def _named_classes(params: Params, stage: str) -> list[str]:
    """List the models and tasks whose own file dvc.yaml names, for this stage or one before."""
    if stage.startswith("curve-") or stage == "report":
        tasks = params["tasks"] if stage == "report" else [stage.removeprefix("curve-")]
        configs = [params["task"].get(name) for name in tasks]
    else:
        configs = [params["adapt"]["teacher"]] if stage == "adapt" else [params[r] for r in ROLES]
    return [target for config in configs for target in _targets(config)]


def _files_of(target: str) -> set[Path]:
    """Find the user's modules that a target rests on, and the files that they have opened."""
    loaded = (
        load_policy(target, "scheduler.policies") if is_own(target) else plugin.load_class(target)
    )
    modules = imported_files([module_of(target)], through_ours=False)
    files = {file.resolve() for file in modules.values()}
    noted = (file for name in modules for file in opened.files_noted(name))
    files.update(file.absolute() for file in noted if file.suffix != ".py")
    if isinstance(loaded, type):  # Its bases may be installed, and yet the user's.
        files.update(filter(None, [plugin.source_file(loaded), *plugin.other_files(loaded)]))
    return files


def without_inputs(params: Params) -> list[str]:
    """Name the stages whose labels or footage are not on this machine."""
    paths = [*_footage(params).items(), *(("labels", path) for path in _label_paths(params))]
    return [stage for stage, path in paths if not path.exists()]


def _label_paths(params: Params) -> list[Path]:
    labels, detector = params["labels"], params["detector"]
    boxes = detector.get("path") if detector.get("_target_") == BOXES_FROM_FILES else None
    paths = (labels["path"], labels.get("masks"), boxes)
    return [Path(path).expanduser() for path in paths if isinstance(path, str)]


def _footage(params: Params) -> dict[str, Path]:
    paths = {"fetch-videos": params["videos"].get("path")}
    if params["detector"].get("_target_") == ADAPTED:
        paths["adapt"] = params["adapt"]["footage"]
    return {stage: Path(path).expanduser() for stage, path in paths.items() if path}


def _digests(files: Iterable[Path]) -> dict[str, str]:
    return {os.path.relpath(file): sha256(file) for file in sorted(set(files))}


def _around_labels(path: Path) -> Iterator[Path]:
    if not path.exists():
        return
    for folder in path.absolute().parents[: 2 if path.is_dir() else 3]:
        yield from filter(Path.is_file, (folder / name for name in SIDECARS))
    if path.is_dir():
        is_inside = cache(lambda folder: folder.resolve().is_relative_to(path.resolve()))
        files = (file for file in walk(path) if not is_inside(file.parent))
        yield from (file for file in files if file.is_file() and not is_hidden(file))


def _task_and_receiver(params: Params, task: str) -> list[str]:
    config = params["task"].get(task) or {}
    receiver = (params.get("receiver") or {}).get(str(config.get("receiver")))
    return _targets(config) + _targets(receiver)


def _ways(params: Params, tasks: Iterable[str]) -> list[str]:
    names = (way for task in tasks for way in ways_named(params["task"][task]))
    return [target for name in names for target in _targets((params.get("send") or {}).get(name))]


def ways_named(task: Params) -> list[str]:
    """List the ways in a task's config. A user's task may mean something else by `send`."""
    return list(map(str, send)) if isinstance(send := task.get("send"), list) else []


def _targets(config: Any) -> list[str]:
    target = config.get("_target_") if isinstance(config, Mapping) else None
    is_class = isinstance(target, str) and target not in (BOXES_FROM_FILES, MASKS_FROM_FILES)
    return [str(target)] if is_class else []
