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
from pipeline.imports import is_ours
from pipeline.models import plugin
from pipeline.models.catalogue import ADAPTED
from pipeline.settings.labels import BOXES_FROM_FILES, MASKS_FROM_FILES
from pipeline.settings.schema import ROLES
from pipeline.sources.finding.walking import is_hidden, walk
from pipeline.sources.finding.watching import stamp_of_unwatched

CODE_DIGESTS = Path("data/.watch")
OWN_DIGESTS = Path("data/.own-files.json")
# What the readers of labels look for beside a file, and in the two folders above.
SIDECARS = (
    "labels.txt", "seqinfo.ini", "classes.txt", "obj.names", "_darknet.labels", "data.yaml",
    "dataset.yaml",
)  # fmt: skip
_INPUT_STAGES = ("fetch-videos", "labels", "adapt")

Params = Mapping[str, Any]


def classes_loaded(params: Params) -> dict[str, list[str]]:
    """The `_target_`s that stages load by name, under the names of their files in data/.watch."""
    tasks = {name: _targets(params["task"].get(name)) for name in params["tasks"]}
    every_task = [target for targets in tasks.values() for target in targets]
    models = {role: _targets(params[role]) for role in ROLES}
    classes = {f"curve-{name}": targets + _ways(params, [name]) for name, targets in tasks.items()}
    for role, targets in models.items():
        # Fetching keys a built-in model by the catalogue, and a plug-in by its code.
        classes[f"fetch-{role}"] = [target for target in targets if not is_ours(target)]
    classes["extract"] = [*models["segmenter"], *models["detector"], *_ways(params, tasks)]
    if params["sampling"]["tolerance"]:
        classes["extract"] += every_task
    if ADAPTED in models["detector"]:
        classes["adapt"] = [ADAPTED, *_targets(params["adapt"]["teacher"])]
    return classes | {"report": every_task}


def own_digests(params: Params) -> dict[str, dict[str, str]]:
    """For each stage that has any, the user's files that DVC does not see, with their digests."""
    code = unseen_code(params)
    digests = {
        stage: _digests(code.get(stage, ())) | input_digests(params, stage)
        for stage in (*code, *_INPUT_STAGES)
    }
    return {stage: found for stage, found in digests.items() if found}


def has_unseen_files(params: Params) -> bool:
    return bool(unseen_code(params)) or any(input_digests(params, s) for s in _INPUT_STAGES)


def input_digests(params: Params, stage: str) -> dict[str, str]:
    """The digests of those of a stage's labels and footage that DVC does not see."""
    if stage == "labels":
        return _digests(file for path in _label_paths(params) for file in _around_labels(path))
    footage = _footage(params).get(stage)
    if footage is None or not footage.exists():
        return {}
    # It gives the rate of a folder of images.
    digests = _digests(filter(Path.is_file, [footage.absolute().parent / "seqinfo.ini"]))
    # Sizes and times, since hashing days of video at every run would take too long.
    if stamp := stamp_of_unwatched(footage):
        digests["footage elsewhere"] = str(stamp)
    return digests


def unseen_code(params: Params) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for stage, targets in classes_loaded(params).items():
        own = [plugin.load_class(target) for target in targets if not is_ours(target)]
        files.setdefault(stage, []).extend(f for kind in own for f in plugin.other_files(kind))
    for target in _ways(params, params["tasks"]):
        if not is_ours(target) and (file := plugin.source_file(plugin.load_class(target))):
            files["extract"].append(file)
    return {stage: sorted(set(found)) for stage, found in files.items() if found}


def without_inputs(params: Params) -> list[str]:
    """The stages whose labels or footage are not on this machine."""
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


def _ways(params: Params, tasks: Iterable[str]) -> list[str]:
    names = (way for task in tasks for way in params["task"][task].get("send") or ())
    return [target for name in names for target in _targets((params.get("send") or {}).get(name))]


def _targets(config: Any) -> list[str]:
    target = config.get("_target_") if isinstance(config, Mapping) else None
    is_class = isinstance(target, str) and target not in (BOXES_FROM_FILES, MASKS_FROM_FILES)
    return [str(target)] if is_class else []
