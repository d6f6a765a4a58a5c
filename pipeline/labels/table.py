"""A table with a row for each box, read by stated columns, by its headings, or by its layout."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipeline.files.limits import MIB
from pipeline.files.messages import fault, listing, quote
from pipeline.files.tables.layout import stem
from pipeline.files.tables.table import Table
from pipeline.files.text import Text, read_text
from pipeline.labels.class_names import REGION, listed_names, numbered
from pipeline.labels.columns import HEADINGS, LAYOUTS, Roles, lacking, named_roles, stated_columns
from pipeline.labels.geometry import corners, geometry, like_corners, turned
from pipeline.labels.layouts import doubt_about_mot, likely_layout
from pipeline.labels.records import (
    CLASS,
    DEFAULTS,
    TRACK,
    UNKNOWN,
    Flag,
    Format,
    Image,
    LabelOptions,
    LabelSource,
    repeated_rows,
)

_MOST_TWICE = 0.01  # of the rows, since a tracker may slip
_WAYS_TO_STATE = f"as a layout ({', '.join(LAYOUTS)}) or as frame,track,-,left,top,right,bottom"


def read_table(text: Text, options: LabelOptions = DEFAULTS) -> list[Image]:
    table = Table(replace(text, header=bool(text.header)), HEADINGS, options.decimal)
    roles, layout, warnings = _roles(table, options)
    sides = geometry(roles)
    values = np.column_stack([table.values(roles[side]) for side in sides])
    # A row whose box is blank, or all zeros, says that the frame is empty.
    has_box = np.asarray(~np.isnan(values).all(axis=1) & values.any(axis=1))
    for at, side in enumerate(sides):
        _refuse(table, roles[side], has_box & np.isnan(values[:, at]), "is not a number.")
    boxes = corners(sides, values)
    cause = _negative_size(roles, layout, options)
    for at in (0, 1):
        _refuse(table, roles[sides[at + 2]], boxes[:, at + 2] < boxes[:, at], cause)
    if "rotation" in roles:
        angles = np.nan_to_num(table.values(roles["rotation"]))
        boxes, doubts = turned(text.path, boxes, angles, options, usual=None)
        warnings += doubts
    if "lost" in roles:
        has_box &= ~_raised(table, roles["lost"])

    scores, flags, scored = _scores(table, roles, has_box)
    classes, names = _codes(table, roles.get("class", roles.get("name")))
    if "class" in roles and "name" in roles:
        names = dict(zip(classes.astype(int).tolist(), table.words(roles["name"]), strict=True))
    regions = [number for number, name in names.items() if name == REGION]
    flags[np.isin(classes, regions)] = Flag.CROWD
    if layout == "visdrone":
        flags[(classes == 0) & (flags == Flag.IGNORED)] = Flag.CROWD
    keys, places = _frames(table, roles)
    rows = np.column_stack([boxes, scores, classes, flags, _codes(table, roles.get("track"))[0]])
    if table.header_line:
        tracked = has_box & (rows[:, TRACK] >= 0) & (flags == Flag.COUNTED)
        tracked &= ~repeated_rows(places, rows)
        twice = repeated_rows(places[tracked], rows[tracked][:, [CLASS, TRACK]])
        if twice.sum() > _MOST_TWICE * len(twice):
            warnings.append(
                f"{text.path}: {twice.sum():,} rows give a track a second box in the same frame. "
                "If it holds several videos, give each its own file."
            )

    length, size = _sequence_info(text.path)
    listed = listed_names(text.path.with_name("labels.txt"), first=1, besides=text.path)
    source = LabelSource(
        *(text.path, Format.MOT, names or listed, scored, length),
        counts_from=0 if layout in ("kitti", "vatic") else 1 if length or listed else None,
        in_shares=not layout and bool(np.nanmax(boxes, initial=0) < 2),
        note=_note(table, roles, layout, options),
        warnings=tuple(warnings),
    )
    kept = np.flatnonzero(has_box)
    kept = kept[np.argsort(places[kept], kind="stable")]
    groups = np.split(rows[kept], np.searchsorted(places[kept], range(1, len(keys))))
    are_ids = "frame" not in roles and isinstance(keys[0], int)
    return [
        Image(source, key, group, size, key if are_ids else None)
        for key, group in zip(keys, groups, strict=True)
    ]


def _roles(table: Table, options: LabelOptions) -> tuple[Roles, str, list[str]]:
    """Return each role's column, the layout's name if it is one, and any warnings."""
    setting = options.name("columns")
    remedy = f"State the columns with {setting}, {_WAYS_TO_STATE}."
    doubt, warnings = None, []
    if options.columns:
        layout = name if (name := str(options.columns).strip().lower()) in LAYOUTS else ""
        roles = _stated(table, options.columns, layout, setting)
        doubt = lacking(roles) and f"{setting} gives no column for {lacking(roles)}"
    elif table.header_line:
        layout, roles = "", named_roles(table.headings)
        if roles.get("rotation") not in table.numeric:
            roles.pop("rotation", None)
        doubt = _doubt_about_headings(table, roles)
    else:
        layout = likely_layout(table)
        roles = _stated(table, layout, layout, setting)
        if len(table.names) < 6:
            doubt = f"it has no header, and {len(table.names)} columns where MOT text has 6 or more"
        elif "width" in roles and (why := doubt_about_mot(table)):
            doubt = f"it has no header, and does not seem to be MOT text: {why}"
        elif layout == "vatic":
            warnings.append("it has no header and is not MOT text, so it is taken to be VATIC's")
    if doubt:
        raise fault(table.path, table.header_line, f"{doubt}. {remedy}")
    values = np.column_stack([table.values(roles[side]) for side in geometry(roles)])
    if not options.columns and "width" in geometry(roles) and like_corners(values)[0]:
        warnings.append("its widths and heights could also be right and bottom corners")
    if not options.columns and layout == "mot" and np.nanmax(values, initial=0) < 2:
        warnings.append("its boxes are in shares of the frame, so left and top may be the centre")
    if len(videos := _videos(table, roles, options)) > 1:
        message = f"it has the boxes of several videos ({listing(videos)}). Give each its own file."
        raise fault(table.path, None, message)
    return roles, layout, [f"{table.path}: {warning}. {remedy}" for warning in warnings]


def _videos(table: Table, roles: Roles, options: LabelOptions) -> list[str]:
    if "video" in roles:
        return list(dict.fromkeys(table.words(roles["video"])))
    # These may also name each frame, or each box's own picture.
    index = None if options.columns else table.recognise(("file", "filename", "path", "seq"))
    if index is None or "frame" not in roles:
        return []
    names, frames = table.words(index), table.words(roles["frame"])
    pairs = set(zip(names, frames, strict=True))
    return list(dict.fromkeys(names)) if len(pairs) > len(set(frames)) > len(set(names)) else []


def _stated(table: Table, columns: str | Sequence[str], layout: str, setting: str) -> Roles:
    stated = stated_columns(columns, setting)
    roles = {role: at if isinstance(at, int) else table.find(at) for role, at in stated.items()}
    if any(isinstance(at, str) for at in stated.values()) and not geometry(roles):
        named = named_roles(table.headings).items()
        roles = {role: at for role, at in named if at not in roles.values()} | roles
    if not layout and max(roles.values(), default=0) >= len(table.names):
        message = f"{setting} lists more columns than the {len(table.names)} that it has."
        raise fault(table.path, None, message)
    roles = {role: at for role, at in roles.items() if at < len(table.names)}
    # MOT15 has a position in the world where later years have the class.
    if layout and roles.get("class") in table.numeric and (table.values(roles["class"]) % 1).any():
        del roles["class"]
    if layout.startswith("mot") and roles.get("score") not in table.numeric and len(roles) > 6:
        roles["class"] = roles.pop("score")
    return roles


def _doubt_about_headings(table: Table, roles: Roles) -> str | None:
    if missing := lacking(roles):
        return f"none of its headings ({listing(table.headings)}) is known to give {missing}"
    stems = [stem(heading) for heading in table.headings]
    if "x3" in stems and "x1" in (stems[roles[side]] for side in geometry(roles)):
        return "with an x3, its x1, y1 and x2, y2 need not be opposite corners"
    for index in roles.values():
        # MOT's own header ends in the x, y and z of the world.
        if stems.count(stems[index]) > 1 and not (stems[-1] == "z" and stems[index] in "xy"):
            return f"two columns are called {quote(table.headings[index])}"
    sides = [roles[side] for side in geometry(roles)]
    if stems[sides[0]] == "x" and all(np.nanmax(table.values(side)) < 2 for side in sides):
        return "in shares of the frame, x and y are as often the centre as the top left corner"
    return None


def _note(table: Table, roles: Roles, layout: str, options: LabelOptions) -> str:
    way = f"as {layout}" if layout else "as stated" if options.columns else "by its headings"
    shown = sorted(roles, key=roles.__getitem__)
    columns = ", ".join(f"{role}={table.names[roles[role]]}" for role in shown)
    remedy = "" if options.columns else f" {options.name('columns')} overrules that."
    return f"{table.path}: read {way}, with the columns {columns}.{remedy}"


def _negative_size(roles: Roles, layout: str, options: LabelOptions) -> str:
    cause = f"gives the box a negative width or height{f', read as {layout}' if layout else ''}."
    if "right" not in geometry(roles):
        return cause
    sizes = {"right": "width", "bottom": "height"}
    by_place = {place: sizes.get(role, role) for role, place in roles.items()}
    columns = ",".join(by_place.get(place, "-") for place in range(max(by_place) + 1))
    return f"{cause} If it has sizes for far corners, set {options.name('columns')} to {columns}"


def _refuse(table: Table, index: int, wrong: np.ndarray, cause: str) -> None:
    for row in np.flatnonzero(wrong)[:1]:
        column = table.every_column[index]
        raise column.fault(row, f"{quote(column.cells[row])} {cause}")


def _frames(table: Table, roles: Roles) -> tuple[Sequence[int | str], np.ndarray]:
    """The frames' numbers or images, and each row's place among them."""
    index = roles["frame" if "frame" in roles else "image"]
    if index not in table.numeric:
        places, names = numbered(table.words(index))
        _refuse(table, index, places == UNKNOWN, "names no image.")
        return list(names.values()), places.astype(int) - min(names)
    frames = table.values(index)
    wrong = (frames < 0) | (frames % 1 != 0) | (frames > 2**53)
    _refuse(table, index, wrong, "is not a frame number.")
    numbers, places = np.unique(frames.astype(np.int64), return_inverse=True)
    return numbers.tolist(), places


def _scores(table: Table, roles: Roles, has_box: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each row's score and flag, and whether a model wrote them."""
    scores = np.ones(len(has_box))
    if "score" in roles and table.sample(roles["score"]):
        scores = table.values(roles["score"])
        _refuse(table, roles["score"], has_box & np.isnan(scores), "is not a score.")
    # Ground truth has a flag where a detector has its score. Some trackers write a constant.
    scored = not np.isin(scores[has_box], (-1, 0, 1)).all()
    ignored = (scores == 0) & (not scored) & scores[has_box].any()
    if "ignore" in roles:
        ignored |= _raised(table, roles["ignore"])
    flags = np.where(ignored, Flag.IGNORED, Flag.COUNTED)
    return scores if scored else np.ones(len(scores)), flags, scored


def _raised(table: Table, index: int) -> np.ndarray:
    if index in table.numeric:
        return table.values(index) > 0
    return np.array([cell.lower() in ("true", "yes") for cell in table.words(index)])


def _codes(table: Table, index: int | None) -> tuple[np.ndarray, dict[int, str]]:
    """A column of numbers or of words, as numbers, and the word for each."""
    if index is None:
        return np.full(len(table), UNKNOWN), {}
    if index in table.numeric:
        return np.nan_to_num(table.values(index), nan=UNKNOWN), {}
    return numbered(table.words(index))


def _sequence_info(path: Path) -> tuple[int | None, tuple[float, float] | None]:
    """The length and frame size that a benchmark states above its gt/ and det/ folders."""
    info = path.absolute().parent.parent / "seqinfo.ini"
    if path.absolute().parent.name not in ("gt", "det") or not info.is_file():
        return None, None
    pairs = re.findall(r"(?m)^(\w+) *= *([0-9]{1,9}) *$", read_text(info, MIB).content)
    values = {key.lower(): int(value) for key, value in pairs}
    width, height = values.get("imwidth"), values.get("imheight")
    return values.get("seqlength"), (width, height) if width and height else None
