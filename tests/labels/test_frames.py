"""Which frame a label lands on, and what other tools' exports count as."""

import json

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.labels import LabelOptions, labels_for
from pipeline.labels.accuracy import better_shift, score
from tests.labels.exports import coco, video, write, write_coco, write_mot, write_yolo

SIZE = (160, 120)
FILM = video(frames=40, size=SIZE)


def car(number):
    """Its left edge tells the frame that it was drawn on."""
    return np.array([[3.0 * number, 60, 3 * number + 20, 80]])


def read(path, footage=FILM, prefer="gt", truth=None, **options):
    return labels_for(path, [footage], LabelOptions(**options), prefer, truth)["cam"]


def drawn_on(labels):
    return {frame: round(boxes[0, 0] / 3) for frame, boxes in labels.boxes.items() if len(boxes)}


def save_txt(path, rows, conf=False, **parts):
    """By Ultralytics' own writer."""
    from pipeline.models.yolo.ultralytics_import import import_ultralytics

    import_ultralytics()
    import torch
    from ultralytics.engine.results import Results

    parts |= {"boxes": rows} if rows else {}
    tensors = {name: torch.tensor(np.array(part)).float() for name, part in parts.items()}
    picture = np.zeros((120, 160, 3), np.uint8)
    Results(picture, "cam.mp4", {0: "car"}, **tensors).save_txt(path, save_conf=conf)


@pytest.mark.parametrize("seed", range(40))
def test_labels_find_their_images_past_holes_and_from_any_first_number(seed, tmp_path):
    rng = np.random.default_rng(seed)
    first, name = int(rng.choice([0, 1, 2, 7, 470])), rng.choice(["{:06}", "in{}", "cam2_{:04}"])
    kept = [n for n in range(30) if not n or rng.random() > 0.15]
    footage = video(images=[f"{name.format(first + n)}.jpg" for n in kept], size=SIZE)
    labelled = sorted(rng.choice(kept, rng.integers(2, len(kept)), replace=False).tolist())
    boxes, expected = {n: car(n) for n in labelled}, {kept.index(n): n for n in labelled}
    named = "".join(f"{name.format(first + n)}.jpg,{3 * n},60,20,20\n" for n in labelled)
    for path in (
        write_mot(tmp_path / "a.txt", boxes, first),
        write(tmp_path / "a.csv", f"image,x,y,w,h\n{named}"),
        write_coco(tmp_path / "a.json", boxes, lambda n: f"{name.format(first + n)}.png", SIZE),
        write_yolo(tmp_path / "a", boxes, lambda n: name.format(first + n), SIZE),
    ):
        assert drawn_on(read(path, footage)) == expected

    # Counted from 1 whatever the names are, they land right or the doubt is said.
    path = write_mot(tmp_path / "b.txt", boxes)
    labels = read(path, footage)
    assert drawn_on(labels) == expected or "set first_frame to 1" in " ".join(labels.warnings)
    assert drawn_on(read(path, footage, first_frame=1, match="number")) == expected
    by_position = write_mot(tmp_path / "c.txt", {at: car(n) for at, n in expected.items()})
    assert drawn_on(read(by_position, footage, first_frame=1, match="position")) == expected


def test_mot_on_images_goes_by_their_numbers_and_says_what_is_in_doubt(tmp_path):
    path = write_mot(tmp_path / "a.txt", {n: car(n) for n in (3, 4, 6, 7)}, first=0)
    gap = video(images=[f"{n:06}.png" for n in range(1, 21) if n != 5], size=SIZE)
    assert drawn_on(read(path, gap)) == {2: 3, 3: 4, 4: 6, 5: 7}
    from_0 = video(images=[f"{n:06}.png" for n in range(20)], size=SIZE)
    labels = read(path, from_0)
    assert drawn_on(labels) == {3: 3, 4: 4, 6: 6, 7: 7}
    assert "If they count from 1, set first_frame to 1" in labels.warnings[0]
    assert "its frame 3 is 000003.png" in labels.notes[-1]
    assert drawn_on(read(path, from_0, first_frame=0, shift=-4)) == {0: 4, 2: 6, 3: 7}


def test_image_ids_are_frames_only_with_a_warning(tmp_path):
    for split, numbers in {"train": [0, 1, 2], "valid": [20, 30, 39]}.items():
        content = coco({n: car(n) for n in numbers}, "cam_{:04}_jpg.rf.ab.jpg".format, SIZE)
        write(tmp_path / f"export/{split}/_annotations.coco.json", json.dumps(content))
    results = [annotation | {"score": 0.9} for annotation in content["annotations"]]
    path = write(tmp_path / "results.json", json.dumps(results))
    valid, both = ({"cam": read(tmp_path / p, first_frame=0)} for p in ("export/valid", "export"))
    assert drawn_on(read(path, truth=valid)) == {20: 20, 30: 30, 39: 39}
    with pytest.raises(InputError, match="several images with the id"):
        read(path, truth=both)
    table = write(tmp_path / "a.csv", "image_id,x,y,w,h\n0,5,5,9,9\n1,5,5,9,9\n")
    for labels in read(path), read(table):
        assert "each image id is taken as a frame's number" in labels.warnings[0]


def test_vid_stride_starts_at_the_last_frame_of_the_first_stride(tmp_path):
    boxes = {n: car(n) for n in range(4, 40, 5)}
    write_yolo(tmp_path, boxes, lambda n: f"cam_{(n + 1) // 5}", SIZE, tail=" 0.9")
    assert "covers only frames 0 to 7 of 40" in read(tmp_path).warnings[0]
    labels = read(tmp_path, every=5)
    assert drawn_on(labels) == {n: n for n in boxes} and labels.warnings == ()


def test_a_frame_with_no_file_is_empty_for_a_model_and_in_doubt_for_labels(tmp_path):
    boxes = {n: car(n) for n in range(40) if not 10 <= n < 30}
    write_yolo(tmp_path, boxes, lambda n: f"cam_{n + 1}", SIZE)
    assert np.mean([len(own) for own in read(tmp_path, prefer="det").sequence()]) == 0.5
    assert "no file for 20 frames" in read(tmp_path).warnings[0]


@pytest.mark.parametrize(("masks", "more"), [(10, {}), (3, {"attributes": {"occluded": False}})])
def test_cvat_masks_are_objects_that_a_detector_can_miss(masks, more, tmp_path):
    content = coco({n: car(n) for n in range(10)}, size=SIZE)
    for annotation in content["annotations"][:masks]:
        annotation |= {"iscrowd": 1, "segmentation": {"counts": [7260, 20, 11920]}} | more
    labels = read(write(tmp_path / "a.json", json.dumps(content)))
    blind = score([np.empty((0, 5))] * 10, labels.sequence())
    assert (blind.f1, blind.missed) == (0, 10) and "CVAT" in labels.warnings[0]


def test_label_studio_may_put_two_hashes_before_a_name(tmp_path):
    name = "images/0c1d2e3{0}__9f8e7d6{0}-cam_000{0}.png".format
    path = write_coco(tmp_path / "result.json", {n: car(n) for n in range(5)}, name, SIZE)
    for footage in FILM, video(images=[f"cam_{n:04}.png" for n in range(5)], size=SIZE):
        assert drawn_on(read(path, footage)) == {n: n for n in range(5)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["box", "segment", "obb", "pose", "flat pose"])
@pytest.mark.parametrize("track", [[], [1], [2]])
@pytest.mark.parametrize("conf", [False, True])
def test_scores_tracks_and_keypoints_are_no_corners(kind, track, conf, tmp_path):
    mask = np.zeros((1, 120, 160))
    mask[0, 60:81, 30:51] = 1
    points = np.array([[[32, 62, 0.9], [48, 62, 0.8], [48, 78, 0.7], [32, 78, 0.95]]])
    parts = {
        "box": {},
        "segment": {"masks": mask},
        "obb": {"obb": [[40, 70, 20, 20, 0, *track, 0.9, 0]]},
        "pose": {"keypoints": points},
        "flat pose": {"keypoints": points[..., :2]},
    }
    rows = None if kind == "obb" else [[30, 60, 50, 80, *track, 0.9, 0]]
    save_txt(tmp_path / "cam_1.txt", rows, conf, **parts[kind])
    expected = [30, 60, 50, 80, 0.9 if conf else 1]
    assert read(tmp_path).boxes[0].tolist() == [pytest.approx(expected, abs=1e-3)]


def test_polygons_anywhere_in_the_picture_are_not_taken_for_keypoints(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(100):
        angles = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 12)))
        circle = rng.uniform(0.02, 0.3, 2) * np.c_[np.cos(angles), np.sin(angles)]
        points = (rng.uniform(0.1, 0.9, 2) + circle).clip(0.001, 0.999)
        write(tmp_path / "frame_000000.txt", f"0 {' '.join(map(str, points.ravel()))}\n")
        expected = np.r_[points.min(axis=0), points.max(axis=0)] * (SIZE * 2)
        np.testing.assert_allclose(read(tmp_path).boxes[0][0, :4], expected)


@pytest.mark.parametrize("shift", [-3, -1, 0, 2])
def test_the_shift_that_fits_a_noisy_detector_is_found(shift):
    rng = np.random.default_rng(0)
    found = [car(n) + rng.normal(0, 1.5, 4) for n in range(80)]
    labelled = [None if n % 3 else car(n + shift) for n in range(80)]
    assert (better_shift(found, labelled) or [0])[0] == shift
    parked = [car(5) + rng.normal(0, 3, 4) for _ in range(80)]
    assert better_shift(parked, [car(5)] * 80) is None
