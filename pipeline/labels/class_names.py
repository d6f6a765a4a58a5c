"""The files in which exports name their classes, and choosing among those."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from pipeline.errors import InputError
from pipeline.files.limits import MIB
from pipeline.files.messages import fault, quote, suggestion
from pipeline.files.text import comparable, read_text
from pipeline.labels.records import CLASS, UNKNOWN, Image, LabelOptions, LabelSource

REGION = "DontCare"  # KITTI's class for a part of the picture that nobody labelled
_LEVELS_UP = 3  # data.yaml stands above train/labels/


def listed_names(path: Path, first: int = 0, besides: Path | None = None) -> dict[int, str]:
    """Read a file with a class name on each line. A missing file names none."""
    if path == besides or not path.is_file() or not path.stat().st_size:
        return {}
    return dict(enumerate(map(str.strip, read_text(path, MIB).content.strip().split("\n")), first))


def numbered(words: Sequence[str]) -> tuple[np.ndarray, dict[int, str]]:
    """Give each word a number, too large to be a user's own, and map those back to the words."""
    numbers = {word: n for n, word in enumerate(filter(None, dict.fromkeys(words)), 2**40)}
    codes = np.array([numbers.get(word, UNKNOWN) for word in words], float)
    return codes, {number: word for word, number in numbers.items()}


def yolo_names(folder: Path) -> dict[int, str]:
    for place in [folder.absolute(), *folder.absolute().parents][:_LEVELS_UP]:
        for name in ("classes.txt", "obj.names", "_darknet.labels"):
            if names := listed_names(place / name):
                return names
        for name in ("data.yaml", "dataset.yaml"):
            if (place / name).is_file():
                return _yaml_names(place / name)
    return {}


def _yaml_names(path: Path) -> dict[int, str]:
    try:
        names = yaml.safe_load(read_text(path, MIB).content).get("names", [])
        pairs = names.items() if isinstance(names, dict) else enumerate(names)
        return {int(number): name for number, name in pairs if isinstance(name, str)}
    except (yaml.YAMLError, AttributeError, TypeError, ValueError, RecursionError):
        raise fault(path, None, "cannot read the classes from its 'names'.") from None


def chosen_classes(images: Sequence[Image], options: LabelOptions) -> dict[LabelSource, list[int]]:
    """The numbers that each source has for `options.classes`. A class that none has is refused."""
    known = {image.source: dict(image.source.class_names) for image in images}
    for image in images:
        for number in np.unique(image.rows[:, CLASS]):
            if number != UNKNOWN:
                known[image.source].setdefault(int(number), str(int(number)))
    chosen: dict[LabelSource, list[int]] = {source: [] for source in known}
    for wanted in map(str, options.classes or ()):
        found = {source: _numbers_called(wanted, names) for source, names in known.items()}
        if not any(found.values()):
            choices = dict.fromkeys(name for names in known.values() for name in names.values())
            advice = suggestion(wanted, choices) if choices else "They name no classes at all."
            raise InputError(
                f"{options.prefix}classes: the labels have no class {quote(wanted)}. {advice}"
            )
        chosen = {source: chosen[source] + found[source] for source in known}
    return chosen


def _numbers_called(wanted: str, names: dict[int, str]) -> list[int]:
    folded = comparable(wanted).casefold()
    by_name = [number for number, name in names.items() if comparable(name).casefold() == folded]
    return by_name or [number for number in names if str(number) == wanted]
