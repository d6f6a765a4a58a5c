"""`aoi curve --boxes FILE...`: the options of `box_curve`."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.api.measured import MeasuredCurve

_OPTIONS = "max_age receiver loss history min_score blank columns sheet decimal rotation rate seed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("boxes").add_argument
    add("--receiver", choices=("hold", "forecast", "flow"), default="hold", help="default: hold")
    add("--loss", choices=("iou", "f1"), default="iou", help="default: iou")
    add("--history", type=int, metavar="N", help="frames in each update that a forecast gets")
    add(
        "--columns",
        metavar="A,B",
        help="a layout (mot, mot-corners, visdrone, uavdt, kitti, vatic, yolo), or each column, "
        "as in frame,track,-,left,top,right,bottom (default: from the header or the numbers)",
    )
    add(
        "--rotation",
        choices=("auto", "degrees", "radians", "ignore"),
        default="auto",
        help="the unit of a box's angle (default: degrees in COCO, and ignored in a table)",
    )
    add("--classes", metavar="A,B", help="keep only these classes, by name or number")
    add("--min-score", type=float, metavar="SCORE", help="drop boxes that score less")
    add(
        "--blank",
        choices=("auto", "empty", "unlabelled"),
        default="auto",
        help="what a frame with no box is (default: as the file's format suggests)",
    )


def measure(arguments: argparse.Namespace) -> tuple[dict[str, "MeasuredCurve"], str]:
    """Measure the receiver's curve over all files, and say what its error is."""
    from pipeline.api.boxes import box_curve

    # A namespace that was written for an earlier release lacks the newer options.
    options = {name: value for name, value in vars(arguments).items() if name in _OPTIONS.split()}
    curve = box_curve(arguments.boxes, classes=arguments.classes or None, **options)
    return {arguments.receiver: curve}, curve.label
