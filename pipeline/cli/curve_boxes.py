"""`aoi curve --boxes FILE...`: the options of `box_curve`."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipeline.api.measured import MeasuredCurve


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
    """The receiver's curve over all files, and what its error is."""
    from pipeline.api.boxes import box_curve

    curve = box_curve(
        *(arguments.boxes, arguments.max_age, arguments.receiver, arguments.loss),
        history=arguments.history,
        classes=arguments.classes or None,
        min_score=arguments.min_score,
        blank=arguments.blank,
        columns=getattr(arguments, "columns", None),
        sheet=getattr(arguments, "sheet", None),
        decimal=getattr(arguments, "decimal", None),
        rotation=getattr(arguments, "rotation", "auto"),
        rate=getattr(arguments, "rate", None),
        seed=arguments.seed,
    )
    return {arguments.receiver: curve}, curve.label
