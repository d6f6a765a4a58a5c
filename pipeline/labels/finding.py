"""Finding the label files in an export, among its images, lists and notes."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from pipeline.errors import InputError
from pipeline.files.messages import fault
from pipeline.files.tables.packed import read_table_text
from pipeline.files.text import Text, read_text
from pipeline.labels.coco import read_coco
from pipeline.labels.columns import named_roles, stated_columns
from pipeline.labels.geometry import geometry
from pipeline.labels.records import DEFAULTS, MAX_FILE_BYTES, Image, LabelOptions
from pipeline.labels.table import read_table
from pipeline.labels.yolo import is_yolo, read_yolo
from pipeline.sources.finding.walking import is_hidden

SUFFIXES = (".json", ".txt", ".csv", ".tsv")
_FORMATS = "COCO JSON, a table such as MOT text, or a folder of YOLO text files"
_SAMPLE = 4096
# A line that starts with four numbers, or as KITTI's do. Lists of classes or of images have none.
_BOX_LINE = re.compile(
    r'(?m)^[ \t"]*(?:\d+ -?\d+ \w+ )?(?:[-+]?[\d.]+(?:[eE][-+]?\d+)?[ \t,;|"]+){3}[-+.\d]'
)
_NUMBERED_TEXT = re.compile(r"\d\.txt$")
_NOT_LABELS = re.compile(r"(classes|labels|train|val|valid|test|readme.*)\.txt|notes\.json", re.I)
# What an export holds if its labels are in a form that is not read, and what to do.
_UNPACK = "an archive. Unpack it, and give its folder"
_AS_COCO = "Export the labels as COCO instead"
_BY_SUFFIX = {
    **dict.fromkeys((".zip", ".tar", ".tgz", ".7z", ".rar"), _UNPACK),
    ".xml": f"XML, as Pascal VOC and CVAT's own formats are. {_AS_COCO}",
    ".xlsx": "a workbook. Name that file itself, or save it as CSV",
    ".json": f"JSON that is not COCO, such as LabelMe's or Label Studio's own. {_AS_COCO}",
    **dict.fromkeys((".npy", ".npz", ".mat"), "arrays. Save masks as PNG, and boxes as a table"),
}
_AS_MASKS = {
    **dict.fromkeys(
        (".txt", ".csv"),
        f"text, such as YOLO polygons, which labels.path reads as boxes. {_AS_COCO}, for masks",
    ),
    **dict.fromkeys(
        (".avi", ".mp4", ".mkv"), "a video. Save its frames with `ffmpeg -i IN masks/%06d.png`"
    ),
}


def find_images(
    path: Path, setting: str, prefer: str, options: LabelOptions = DEFAULTS
) -> tuple[list[Image], list[Path]]:
    """Every labelled image in a file or below a folder, and the files that held no labels.

    A MOT sequence has both gt/ and det/, of which `prefer` names the one to read.
    """
    if not path.exists():
        raise InputError(f"{setting}there is no file or folder {path.absolute()}.")
    if not path.is_dir() and not _is_archive(path):
        return _one_file(read_table_text(path, None, options.decimal, options.sheet), options), []
    images: list[Image] = []
    others: list[Path] = []
    yolo: dict[Path, dict[Path, str]] = defaultdict(dict)
    files = files_below(path, prefer) if path.is_dir() else [path]
    for file in (f for f in files if f.suffix.lower() in SUFFIXES):
        is_known = bool(_NOT_LABELS.fullmatch(file.name))
        if _is_blank(file):
            if file.suffix.lower() == ".txt" and not is_known:
                yolo[file.parent][file] = ""
            continue
        text, found = read_text(file, MAX_FILE_BYTES), None
        has_boxes = bool(options.columns and not is_known) or _has_boxes(text)
        if _is_json(text):
            found = read_coco(text, options)
        elif _is_one_image(text, options) and (has_boxes or not is_known):
            yolo[file.parent][file] = text.content
            continue
        elif has_boxes:
            found = read_table(text, options)
        images += found or []
        if not found and not is_known:
            others.append(file)
    for folder, contents in yolo.items():
        if any(contents.values()):
            # A numbered text among YOLO files is a damaged one, and reading it names the fault.
            damaged = [f for f in others if f.parent == folder and _NUMBERED_TEXT.search(f.name)]
            contents |= {file: read_text(file, MAX_FILE_BYTES).content for file in damaged}
        images += read_yolo(folder, contents, options, is_output=prefer == "det")
    if not images:
        masks = " Give images of masks as labels.masks." if setting == "labels.path: " else ""
        advice = advice_for(files) or f" Give {_FORMATS}.{masks}"
        if any(_NUMBERED_TEXT.search(file.name) for file in others):
            advice = f" If each text file is of one image, set {options.name('columns')}."
            advice += " KITTI's are class,-,-,-,left,top,right,bottom"
        raise InputError(f"{setting}{path} holds no labels that can be read.{advice}")
    return images, others


def _is_archive(path: Path) -> bool:
    return _BY_SUFFIX.get(path.suffix.lower()) == _UNPACK or path.name.endswith(".tar.gz")


def advice_for(files: Sequence[Path], wants_masks: bool = False) -> str:
    """Say what most of these files hold in place of labels, if that is a known kind."""
    known = _BY_SUFFIX | _AS_MASKS if wants_masks else _BY_SUFFIX
    kinds = Counter(_UNPACK if _is_archive(f) else known.get(f.suffix.lower()) for f in files)
    del kinds[None]
    return f" What it has is {kinds.most_common(1)[0][0]}." if kinds else ""


def _one_file(text: Text, options: LabelOptions) -> list[Image]:
    if re.match(r"\s*<(?:\?xml|annotation)", text.content):
        raise fault(text.path, None, f"this is XML. Export the labels as {_FORMATS}.")
    if _is_json(text):
        if images := read_coco(text, options):
            return images
        message = f"this JSON has no COCO images or results. Export the labels as {_FORMATS}."
        raise fault(text.path, None, message)
    if not options.columns and _BOX_LINE.match(text.content.lstrip()) and is_yolo(text.content):
        remedy = f"If its first column is the frame, give {options.name('columns')}."
        raise fault(text.path, None, f"this is one image's YOLO file. Name its folder. {remedy}")
    return read_table(text, options)


def _has_boxes(text: Text) -> bool:
    head = text.content[:_SAMPLE]
    headers = (re.split(r"[,;|\t ]", line) for line in head.split("\n")[:10])
    return bool(_BOX_LINE.search(head)) or any(geometry(named_roles(h)) for h in headers)


def _is_one_image(text: Text, options: LabelOptions) -> bool:
    if not options.columns:
        return is_yolo(text.content)
    stated = stated_columns(options.columns, options.name("columns"))
    return not {"frame", "image"} & set(stated) and str not in map(type, stated.values())


def files_below(root: Path, prefer: str = "gt") -> list[Path]:
    files, seen = [], set()
    unwanted = {"gt": "det", "det": "gt"}[prefer]

    def refuse(error: OSError) -> None:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.")

    for folder, folders, names in os.walk(root, onerror=refuse, followlinks=True):
        seen.add(os.path.realpath(folder))
        folders[:] = sorted(
            name
            for name in folders
            if not is_hidden(Path(name))
            and os.path.realpath(Path(folder, name)) not in seen
            and not (name == unwanted and prefer in folders)
        )
        files += [
            Path(folder, name)
            for name in sorted(names)
            if not name.startswith(".")
            and not (name == f"{unwanted}.txt" and f"{prefer}.txt" in names)
        ]
    return files


def _is_json(text: Text) -> bool:
    return text.path.suffix.lower() == ".json" or text.content[:_SAMPLE].lstrip()[:1] in "[{"


def _is_blank(path: Path) -> bool:
    """Whether it holds at most a byte-order mark and white space."""
    try:
        small = path.stat().st_size < _SAMPLE
        return small and not path.read_bytes().strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe")
    except OSError:
        return False  # Reading it says why.
