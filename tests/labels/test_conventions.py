"""The same boxes give the same labels in every format, and whatever is assumed is said."""

import json
import shutil

import numpy as np
import pytest

from pipeline import box_curve
from pipeline.errors import InputError
from pipeline.labels import LabelOptions, labels_for, read_labels
from pipeline.opencv import import_cv2
from tests.labels.exports import (
    assert_same,
    coco,
    scene,
    video,
    write,
    write_coco,
    write_mot,
    write_yolo,
    xywh,
)

BOXES = scene()
WRITERS = {
    "yolo": lambda folder, boxes: write_yolo(folder / "labels", boxes),
    "coco": lambda folder, boxes: write_coco(folder / "a.json", boxes),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_boxes_written_twice_count_once_as_in_a_table(kind, tmp_path):
    twice = {frame: np.vstack([own, own]) for frame, own in BOXES.items()}
    table = write(tmp_path / "gt.txt", write_mot(tmp_path / "gt.txt", BOXES).read_text() * 2)
    for path in (WRITERS[kind](tmp_path, twice), table):
        labels = labels_for(path, [video()])["cam"]
        assert_same(labels, BOXES)
        assert labels.warnings == (f"{path}: 90 rows repeat another, and count once.",)


def test_a_second_run_with_slightly_other_boxes_gets_a_warning(tmp_path):
    twice = {frame: np.vstack([own, own + 0.3]) for frame, own in BOXES.items()}
    (warning,) = labels_for(write_yolo(tmp_path, twice), [video()])["cam"].warnings
    assert "two runs" in warning


def around(box, degrees):
    """The upright box around OpenCV's corners of the turned one."""
    centre, size = (box[:2] + box[2:]) / 2, box[2:] - box[:2]
    points = import_cv2().boxPoints((centre.tolist(), size.tolist(), degrees))
    return [*points.min(axis=0), *points.max(axis=0)]


def turned_scene(degrees):
    return {frame: np.array([around(box, degrees) for box in own]) for frame, own in BOXES.items()}


@pytest.mark.parametrize("degrees", [90, 30, 296.5])
def test_cvats_rotation_is_applied_aloud_and_can_be_overruled(degrees, tmp_path):
    content = coco(BOXES)
    for annotation in content["annotations"]:
        annotation |= {"segmentation": [], "attributes": {"rotation": degrees}}
    path = write(tmp_path / "a.json", json.dumps(content))
    labels = read_labels(path, LabelOptions(prefix="--"))
    assert_same(labels, turned_scene(degrees))
    assert "90 boxes have an angle" in labels.warnings[0] and "--rotation" in labels.warnings[0]
    stored = box_curve(list(BOXES.values()), 2).error
    assert box_curve(path, 2, rotation="ignore").error == pytest.approx(stored)


def test_a_tables_angle_is_applied_once_its_unit_is_stated(tmp_path):
    rows = [
        f"{frame},{','.join(map(str, xywh(box)))},{np.pi / 6}\n"
        for frame, own in BOXES.items()
        for box in own
    ]
    path = write(tmp_path / "a.csv", "frame,left,top,width,height,angle\n" + "".join(rows))
    assert_same(labels := read_labels(path), BOXES)
    assert "taken as upright" in labels.warnings[0]
    assert_same(labels := read_labels(path, LabelOptions(rotation="radians")), turned_scene(30))
    assert labels.warnings == ()


def test_sizes_in_place_of_corners_are_refused_with_the_columns_that_read_them(tmp_path):
    rows = [
        f'{track} {" ".join(map(str, xywh(box)))} {frame} 0 0 1 "car"\n'
        for frame, own in BOXES.items()
        for track, box in enumerate(own)
    ]
    path = write(tmp_path / "gt.txt", "".join(rows))
    with pytest.raises(InputError, match=r"read as vatic.*--columns to") as refusal:
        box_curve(path)
    assert_same(read_labels(path, LabelOptions(columns=str(refusal.value).split()[-1])), BOXES)


def test_kittis_file_for_each_image_is_refused_with_the_columns_that_read_it(tmp_path):
    for frame, own in BOXES.items():
        rows = [f"Car 0 0 0 {' '.join(map(str, box[:4]))} -1 -1 -1 -1 -1 -1 -1\n" for box in own]
        write(tmp_path / f"label_2/{frame:06}.txt", "".join(rows))
    with pytest.raises(InputError, match=r"set columns\. KITTI's are") as refusal:
        read_labels(tmp_path)
    assert_same(read_labels(tmp_path, LabelOptions(columns=str(refusal.value).split()[-1])), BOXES)


def test_an_export_that_is_still_packed_or_is_xml_says_what_to_give(tmp_path):
    write_yolo(tmp_path / "yolo", BOXES)
    with pytest.raises(InputError, match="Unpack it"):
        box_curve(shutil.make_archive(tmp_path / "export", "zip", tmp_path / "yolo"))
    write(tmp_path / "voc/Annotations/1.xml", "<annotation/>")
    with pytest.raises(InputError, match=r"Pascal VOC.*as COCO"):
        box_curve(tmp_path / "voc")


def test_kittis_regions_are_no_objects_in_a_file_for_each_image(tmp_path):
    write(tmp_path / "000000.txt", "Car 0 0 0 5 5 25 15\nDontCare -1 -1 -10 40 5 90 30\n")
    labels = read_labels(tmp_path, LabelOptions(columns="class,-,-,-,left,top,right,bottom"))
    assert labels.boxes[0].tolist() == [[5, 5, 25, 15, 1]]
    assert labels.ignored[0].tolist() == [[40, 5, 90, 30, 1]]


@pytest.mark.parametrize("rotation", ["auto", "degrees"])
def test_a_column_means_the_same_in_a_table_and_in_a_file_for_each_image(tmp_path, rotation):
    rows = ["car 5 5 25 15 90 0 0", "car 5 25 25 35 0 1 0", "car 5 45 25 55 0 0 true"]
    rows.append("bus 5 65 25 75 0 0 0")
    columns = "name,left,top,right,bottom,angle,ignore,lost"
    write(tmp_path / "each/0.txt", "\n".join(rows))
    write(tmp_path / "table.txt", "\n".join(f"0 {row}".replace("true", "1") for row in rows))
    each, table = (
        read_labels(tmp_path / name, LabelOptions(["car"], columns=stated, rotation=rotation))
        for name, stated in (("each", columns), ("table.txt", f"frame,{columns}"))
    )
    box = [10, 0, 20, 20] if rotation == "degrees" else [5, 5, 25, 15]
    for labels in each, table:
        assert_same(labels, {0: np.array([box])})
        assert labels.ignored[0].tolist() == [[5, 25, 25, 35, 0]]
        assert ("have an angle" in "".join(labels.warnings)) == (rotation == "auto")


@pytest.mark.parametrize("folder", ["#recycle", "$RECYCLE.BIN", "@eaDir", "__MACOSX"])
def test_labels_in_a_systems_own_folder_are_not_read(tmp_path, folder):
    write_mot(tmp_path / "gt.txt", BOXES)
    write_mot(tmp_path / folder / "gt.txt", scene(seed=1))
    assert_same(read_labels(tmp_path), BOXES)
