"""Advice for the exports that hold labels in a form which is not read."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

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


def is_archive(path: Path) -> bool:
    return _BY_SUFFIX.get(path.suffix.lower()) == _UNPACK or path.name.endswith(".tar.gz")


def advice_for(files: Sequence[Path], wants_masks: bool = False) -> str:
    """Sentences on the commonest kind among files that held no labels, or nothing."""
    known = _BY_SUFFIX | _AS_MASKS if wants_masks else _BY_SUFFIX
    kinds = Counter(_UNPACK if is_archive(f) else known.get(f.suffix.lower()) for f in files)
    del kinds[None]
    return f" What it has is {kinds.most_common(1)[0][0]}." if kinds else ""
