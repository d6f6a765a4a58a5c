import json

import pytest

from pipeline.errors import InputError
from pipeline.labels import LabelOptions, labels_for, read_labels
from tests.labels.exports import coco, scene, video, write, write_coco, write_mot, write_yolo

BOXES = scene()


def altered(**fields):
    content = coco(BOXES)
    content["annotations"][4] |= fields
    return json.dumps(content)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.json", json.dumps(coco(BOXES))[:-9], "not valid JSON"),
        ("a.json", '[{"data": {"image": "1.jpg"}, "annotations": []}]', "no COCO images"),
        ("a.json", altered(image_id=99), "image 99, which is not in"),
        ("a.json", altered(bbox=[1, 2, 3]), "annotation 5 has no 'bbox'"),
        ("a.json", altered(bbox=[1, 2, None, 4]), "annotation 5 has 'None'"),
        ("a.json", altered(bbox=[1, 2, -3, 4]), "negative"),
        ("a.json", altered(bbox=[900, 2, 3, 4]), "1 of its 90 boxes lie outside the 320×240"),
        ("a.json", json.dumps(coco(BOXES, size=(640, 640))), "640×640.*320×240.*rescale=true"),
        ("a.json", json.dumps(coco(scene([0, 30]))), "up to 30.*only 30 frames"),
        ("a.json", json.dumps(coco(scene([5, 9]), "img{}.jpg".format)), "first_frame to 0 or 1"),
        ("a.json", json.dumps(coco(scene([0, 1]), "c_mp4-{}_jpg.rf.a.jpg".format)), "every"),
        ("a.json", json.dumps(coco(scene([0]), lambda _: "road.jpg")), "no frame number"),
        ("a.txt", "1,1,5,5,9,9\n31,1,5,5,9,9\n", "up to 31.*only 30 frames"),
        ("a.txt", "1,1,5,5,9,9\n2,1,5,x,9,9\n3,1,5,5,9,9\n4,1,5,5,9,9\n", "line 2: 'x'"),
        ("a.txt", "1,1,5,5,9,9\n2.5,1,5,5,9,9\n", "line 2: '2.5' is not a frame"),
        ("a.txt", "1,5,5,9,9\n2,5,5,9,9\n", "5 columns"),
        ("a.txt", "frame,id,x1,y1,x2,y2\n1,1,5,5,2,9\n", "line 2: '2' gives the box a negative"),
        ("a.txt", "1,1,0.5,0.5,0.1,0.1\n2,1,0.5,0.5,0.1,0.1\n", "shares of the frame"),
        ("a.txt", "1,1,500,5,9,9\n2,1,5,5,9,9\n", "outside"),
        ("a.txt", "0 0.5 0.5 0.1 0.1\n", "Name its folder"),
        ("a/0.txt", "0 0.5 0.5 0.1 0.1\n0 50 50 10 10\n", "0.txt, line 2.*pixels"),
        ("a/0.txt", "0 0.5 0.5 0.1 0.1\n0 0.5 0.5\n", "0.txt, line 2"),
        ("a/notes.txt", "Nothing yet.\n", "holds no labels"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named(name, text, cause, tmp_path):
    write(tmp_path / name, text)
    with pytest.raises(InputError, match=cause):
        labels_for(tmp_path / name.split("/")[0], [video()])


def test_a_damaged_yolo_file_is_not_taken_for_a_hole(tmp_path):
    write(write_yolo(tmp_path, BOXES) / "frame_000007.txt", "car 0.5 0.5 0.1 0.1\n")
    with pytest.raises(InputError, match=r"frame_000007\.txt, line 1: 'car'"):
        labels_for(tmp_path, [video()])


def test_labels_of_other_images_are_refused(tmp_path):
    path = write_coco(tmp_path / "a.json", BOXES, "{}.jpg".format)
    with pytest.raises(InputError, match=r"does not have: '0\.jpg'"):
        labels_for(path, [video(images=[f"{n}.jpg" for n in range(1, 40)])])


def test_a_file_is_not_given_to_one_of_several_videos_by_guess(tmp_path):
    with pytest.raises(InputError, match=r"cannot tell which video.*'east', 'west'"):
        labels_for(write_mot(tmp_path / "a.txt", BOXES), [video("east"), video("west")])


def test_a_frame_is_labelled_only_once(tmp_path):
    write_coco(tmp_path / "a.json", BOXES)
    write_coco(tmp_path / "b.json", scene([0]))
    with pytest.raises(InputError, match="are the same frame"):
        labels_for(tmp_path, [video()])


def test_an_unknown_class_gets_the_nearest(tmp_path):
    options = LabelOptions(classes=["cars"], prefix="labels.")
    with pytest.raises(InputError, match=r"labels\.classes.*Did you mean 'car'"):
        read_labels(write_coco(tmp_path / "a.json", BOXES), options)


def test_time_stamps_are_not_laid_out_as_frames(tmp_path):
    path = write(tmp_path / "a.txt", "1,1,5,5,9,9,0.5\n2,1,5,5,9,9,0.5\n1700000000,1,5,5,9,9,0.5\n")
    with pytest.raises(InputError, match="limit of 5,000,000"):
        read_labels(path)
