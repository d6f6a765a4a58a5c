"""What the columns of a table of boxes hold, going by their headings or by the user's word."""

import re
from collections.abc import Collection, Mapping, Sequence

from pipeline.errors import InputError
from pipeline.files.messages import quote, suggestion
from pipeline.files.tables.layout import fold, stem
from pipeline.labels.geometry import CENTRED, CORNERS, geometry

Roles = dict[str, int]  # what a column holds, and its place from 0

LAYOUTS = {
    "mot": "frame,track,left,top,width,height,score,class",
    "mot-corners": "frame,track,left,top,right,bottom,score,class",
    "visdrone": "frame,track,left,top,width,height,score,class",
    "uavdt": "frame,track,left,top,width,height,-,-,class",
    "kitti": "frame,track,class,-,-,-,left,top,right,bottom,-,-,-,-,-,-,-,score",
    "vatic": "track,left,top,right,bottom,frame,lost,-,-,class",
    "yolo": "class,cx,cy,width,height",
}
_FOOTAGE = "video sequence camera cam clip stream recording"
# The folded headings of each role. Where a table has several, the earliest counts.
_NAMES = {
    "frame": "frame frameid frameindex frameidx framenumber framenum frameno framenr fn",
    "image": "filename imagename image img file imagepath path imagefile imageid imgid",
    "video": " ".join(
        [noun + suffix for noun in _FOOTAGE.split() for suffix in ("", "id", "name", "index")]
        + ["sourceid", "seqid", "seqname"]
    ),
    "track": "trackid trackerid track trackingid objectid objid targetid vehicleid identity id",
    "class": "classid categoryid clsid labelid class cls category objectcategory label type",
    "name": "classname categoryname labelname name",
    "score": "score confidence conf prob probability",
    "ignore": "ignore ignored",
    "lost": "lost outside",
    "rotation": "rotation angle theta",
    "left": "left xmin minx x0 xtl tlx xleft topleftx x1",
    "top": "top ymin miny y0 ytl tly ytop toplefty y1",
    "right": "right xmax maxx xbr brx xright bottomrightx x2",
    "bottom": "bottom ymax maxy ybr bry ybottom bottomrighty y2",
    "width": "w width",
    "height": "h height",
    "cx": "cx xc xcenter centerx xcentre centrex",
    "cy": "cy yc ycenter centery ycentre centrey",
    "x": "x",
    "y": "y",
}
HEADINGS = {name for names in _NAMES.values() for name in names.split()}
_OF_BOX = re.compile(r"^(?:boundingbox|bbox|box|bb|rect)")


def named_roles(headings: Sequence[str]) -> Roles:
    """Find each role's column. A bare x and y are the top left, if nothing else gives the box."""
    stems = [stem(heading) for heading in headings]
    bare = [_OF_BOX.sub("", name) for name in stems]
    if "x0" in bare and "x2" not in bare:  # x0, y0, x1, y1
        bare = [{"x1": "x2", "y1": "y2"}.get(name, name) for name in bare]
    roles = {}
    for role, names in _NAMES.items():
        ranks = {name: rank for rank, name in enumerate(names.split())}
        # box_width is the box's, where width may be the image's.
        found = [(b == stems[i], ranks[b], i) for i, b in enumerate(bare) if b in ranks]
        if found:
            roles[role] = min(found)[2]
    point = {side: roles.pop(axis) for side, axis in (("left", "x"), ("top", "y")) if axis in roles}
    roles = roles if geometry(roles) else point | roles
    unused = {*CORNERS, *CENTRED} - set(geometry(roles) or _NAMES)
    unused |= {"image"} if "frame" in roles else set()
    return {role: index for role, index in roles.items() if role not in unused}


def stated_columns(columns: str | Sequence[str], setting: str) -> Mapping[str, int | str]:
    """Each role's place or heading, from a layout's name, `frame,-,left,...` or `left=X,...`."""
    text = columns if isinstance(columns, str) else ",".join(map(str, columns))
    stated: dict[str, int | str] = {}
    for place, entry in enumerate(LAYOUTS.get(text.strip().lower(), text).split(",")):
        name, _, heading = entry.partition("=")
        if not (name := fold(name)):
            continue
        role = next((r for r, names in _NAMES.items() if name in (r, *names.split())), None)
        if role is None:
            advice = suggestion(name, _NAMES if "," in text or heading else LAYOUTS)
            raise InputError(f"{setting}: {quote(entry)} is not known. {advice}")
        role = {"x": "left", "y": "top"}.get(role, role)
        if role in stated:
            raise InputError(f"{setting} has two columns for the {role}. Write - for one of them.")
        stated[role] = heading.strip() or place
    return stated


def lacking(roles: Collection[str], has_frames: bool = True) -> str | None:
    if not geometry(roles):
        return "the box (left, top and either right, bottom or width, height; or cx, cy and those)"
    return "the frame" if has_frames and not {"frame", "image"} & set(roles) else None
