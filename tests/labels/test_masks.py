"""People's masks, as the tools that write them save them."""

import json
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest
from pycocotools import mask as coco_mask
from pycocotools.coco import COCO

from pipeline.curves.iou import Known, iou_losses
from pipeline.errors import InputError
from pipeline.features.packing import mask_words, pack_union
from pipeline.labels import LabelOptions
from pipeline.labels.masks import OBJECT, UNKNOWN
from pipeline.labels.masks.accuracy import iou
from pipeline.labels.masks.reading import masks_for
from pipeline.sources.recording import Video

# pycocotools predates NumPy 2.
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")

HEIGHT, WIDTH, FRAMES = 24, 40, 4
CARS = np.zeros((FRAMES, HEIGHT, WIDTH), bool)
for _frame, _car in enumerate(CARS):
    _car[8:16, 3 + 6 * _frame : 13 + 6 * _frame] = True
EDGE = np.zeros((HEIGHT, WIDTH), bool)
EDGE[16] = True


@pytest.fixture
def video(tmp_path):
    parts = tuple(f"in{number:06d}.jpg" for number in range(1, FRAMES + 1))
    return Video("road", tmp_path / "road", "", FRAMES, WIDTH, HEIGHT, None, parts=parts)


def read(path, *videos, warn=pytest.fail, **options):
    found = masks_for(path, videos, LabelOptions(**options, prefix="labels."), warn)
    by_video = {name: dict(masks) for name, masks in found}
    return by_video if len(videos) > 1 else by_video[videos[0].name]


def write(folder, images, name="gt{:06d}.png", first=1):
    folder.mkdir(parents=True, exist_ok=True)
    for number, image in enumerate(images, first):
        picture = PIL.Image.fromarray(image) if isinstance(image, np.ndarray) else image
        picture.save(folder / name.format(number))
    return folder


def grey(car, objects=255, edge=0, dtype=np.uint8):
    return np.select([car, EDGE], [objects, edge]).astype(dtype)


def davis(car):
    image = PIL.Image.fromarray(grey(car, 2, 255))
    image.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0, *[9, 9, 9] * 252, 224, 224, 192])
    return image


def renumbered(car):
    image = PIL.Image.fromarray(grey(car, 1, 2))
    image.putpalette([0, 0, 0, 128, 0, 0, 224, 224, 192])
    return image


def objects(masks):
    return np.array([mask == OBJECT for mask in masks.values()])


@pytest.mark.parametrize(
    ("draw", "has_unknown"),
    [
        (lambda car: grey(car, edge=170), True),
        (lambda car: grey(car, edge=85), True),
        (lambda car: grey(car, edge=50), False),
        (davis, True),
        (lambda car: grey(car, 1001, 10_000, np.uint16), True),
        (lambda car: car, False),
        (lambda car: grey(car, 1), False),
        (lambda car: (car[..., None] * [200, 0, 30]).astype(np.uint8), False),
        (lambda car: np.dstack([*np.full((3, *car.shape), 9, np.uint8), grey(car)]), False),
        (renumbered, True),
        (lambda car: grey(car, 65_535, 170 * 257, np.uint16), True),
        (lambda car: np.dstack([grey(car, edge=50), grey(car, edge=255)]), False),
        (lambda car: (car[..., None] * [255, 0, 0, 100]).astype(np.uint8), False),
    ],
    ids=[
        *("unknown", "outside", "shadow", "davis", "mots", "1-bit", "0-1", "colour", "alpha"),
        *("renumbered palette", "16-bit cdnet", "cdnet on a clear ground", "faint overlay"),
    ],
)
def test_each_kind_of_image_gives_the_same_objects(draw, has_unknown, tmp_path, video):
    masks = read(write(tmp_path / "gt", map(draw, CARS)), video)
    assert list(masks) == [0, 1, 2, 3]
    assert np.array_equal(objects(masks), CARS)
    assert np.array_equal(masks[0] == UNKNOWN, EDGE & has_unknown)


def test_a_grey_frame_among_coloured_ones_leaves_their_border_undecided(tmp_path, video):
    frames = [np.dstack([grey(car, 128)] * 3) for car in CARS]  # VOC's colour for a car
    frames[0][EDGE] = 224, 224, 192
    masks = read(write(tmp_path / "gt", frames), video, warn=[].append)
    assert np.array_equal(objects(masks), CARS)


def test_cvats_painted_masks_count_with_a_warning(tmp_path, video):
    shapes, warnings = [(f, runs(car), {"iscrowd": 1}) for f, car in enumerate(CARS)], []
    masks = read(write_coco(tmp_path / "masks.json", shapes), video, warn=warnings.append)
    assert np.array_equal(objects(masks), CARS) and "flagged as crowds" in warnings[0]


def test_jpeg_masks_are_cut_at_half_with_a_warning(tmp_path, video):
    warnings = []
    masks = read(write(tmp_path / "gt", map(grey, CARS), "{}.jpg"), video, warn=warnings.append)
    assert np.array_equal(objects(masks), CARS)
    assert "blurred" in warnings[0]


def test_masks_go_by_number_and_an_unlabelled_frame_is_a_hole(tmp_path, video):
    folder = write(tmp_path / "gt", [np.full_like(grey(CARS[0]), 85), *map(grey, CARS[1:])])
    (folder / "gt000003.png").unlink()
    masks = read(folder, video)
    assert list(masks) == [1, 3]
    assert np.array_equal(objects(masks), CARS[[1, 3]])


def test_each_video_takes_the_folder_of_its_name(tmp_path, video):
    other = replace(video, name="bridge")
    write(tmp_path / "gt/road", map(grey, CARS))
    write(tmp_path / "gt/bridge", map(grey, CARS[::-1]))
    found = read(tmp_path / "gt", video, other)
    assert np.array_equal(objects(found["road"]), CARS)
    assert np.array_equal(objects(found["bridge"]), CARS[::-1])
    with pytest.raises(InputError, match="cannot tell which video"):
        read(write(tmp_path / "loose", map(grey, CARS)), video, other)


def test_masks_of_another_size_are_stretched_only_when_asked(tmp_path, video):
    folder = write(tmp_path / "gt", (grey(car).repeat(2, 0).repeat(2, 1) for car in CARS))
    with pytest.raises(InputError, match=r"80×48, but .* is 40×24.*labels\.rescale=true"):
        read(folder, video)
    assert np.array_equal(objects(read(folder, video, rescale=True)), CARS)


NOISE = np.random.default_rng(0).integers(256, size=(FRAMES, HEIGHT, WIDTH, 3), dtype=np.uint8)


@pytest.mark.parametrize(
    ("images", "first", "cause"),
    [
        (NOISE, 1, "as a photograph does"),
        (NOISE[..., 0], 1, "shades of grey"),
        (np.zeros_like(NOISE), 1, "shows an object"),
        (list(map(grey, CARS)), 700, "does not have|has only 4 frames"),
        ([], 1, "holds no masks"),
    ],
)
def test_images_that_do_not_fit_are_refused_with_the_cause(images, first, cause, tmp_path, video):
    with pytest.raises(InputError, match=cause):
        read(write(tmp_path / "gt", images, first=first), video)


def test_a_damaged_huge_or_doubled_mask_is_named(tmp_path, video, monkeypatch):
    folder = write(tmp_path / "gt", map(grey, CARS))
    with monkeypatch.context() as patch, pytest.raises(InputError, match="limit of 900 pixels"):
        patch.setattr("pipeline.sources.finding.images.MAX_PIXELS", 900)
        read(folder, video)
    (file := folder / "gt000002.png").write_bytes(file.read_bytes()[:50])
    with pytest.raises(InputError, match=r"gt000002\.png.*damaged"):
        read(folder, video)
    with pytest.raises(InputError, match="are the same frame"):
        read(write(folder / "copy", map(grey, CARS)).parent, video)


def test_a_white_background_gets_a_warning(tmp_path, video):
    warnings = []
    read(write(tmp_path / "gt", ~CARS), video, warn=warnings.append)
    assert "make it black" in warnings[0]


def write_coco(path, shapes):
    """`shapes` are the frame, the segmentation and any other fields of each annotation."""
    size = {"width": WIDTH, "height": HEIGHT}
    content = {
        "images": [{"id": 9 - n, "file_name": f"in{n + 1:06d}.jpg", **size} for n in range(FRAMES)],
        "categories": [{"id": 1, "name": "car"}, {"id": 2, "name": "bus"}],
        "annotations": [
            {"id": n, "image_id": 9 - frame, "category_id": 1, "segmentation": shape, **more}
            for n, (frame, shape, more) in enumerate(shapes)
        ],
    }
    path.write_text(json.dumps(content))
    return path


def runs(mask, compressed=True):
    if compressed:
        counts = coco_mask.encode(np.asfortranarray(mask, np.uint8))["counts"].decode()
    else:
        turns = np.flatnonzero(np.diff(mask.ravel("F"), prepend=False))
        counts = np.diff([0, *turns, mask.size]).tolist()
    return {"size": list(mask.shape), "counts": counts}


def test_polygons_and_runs_are_drawn_as_pycocotools_draws_them(tmp_path, video):
    rng, shapes = np.random.default_rng(1), []
    for frame in range(FRAMES):
        polygons = (rng.random((2, 5, 2)) * [WIDTH / 2, HEIGHT]).reshape(2, -1).tolist()
        speckle = rng.random((HEIGHT, WIDTH)) < 0.05
        shapes += [(frame, polygons, {}), (frame, runs(speckle, frame % 2), {})]
    path = write_coco(tmp_path / "masks.json", shapes)
    truth, masks = COCO(path), read(path, video)
    for frame in range(FRAMES):
        drawn = [truth.annToMask(each) for each in truth.imgToAnns[9 - frame]]
        assert np.array_equal(masks[frame] == OBJECT, np.any(drawn, axis=0))


def test_coco_classes_are_chosen_and_a_crowd_is_left_out(tmp_path, video):
    shapes = [(frame, runs(car), {}) for frame, car in enumerate(CARS)]
    shapes += [(0, runs(CARS[3]), {"category_id": 2}), (1, runs(EDGE), {"iscrowd": 1})]
    masks = read(write_coco(tmp_path / "masks.json", shapes), video, classes=["car"])
    assert np.array_equal(objects(masks), CARS)
    assert np.array_equal(masks[1] == UNKNOWN, EDGE)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ([], "Give boxes as labels.path"),
        ([[0.1, 0.1, 0.5, 0.1, 0.5, 0.5]], "shares of the frame"),
        ([[0, 0, 1e12, 0, 5, 5]], "far outside"),
        ([[0, 0, float("nan"), 0, 5, 5]], "all numbers"),
        ([[1, 2, 3]], "not a list of x and y"),
        ("text", "not a list of x and y"),
        (7, "not a list of x and y"),
        (runs(CARS[0].T), "has runs of"),
        ({"size": [HEIGHT, WIDTH], "counts": [5, 5]}, "do not add up"),
        ({"size": [HEIGHT, WIDTH], "counts": runs(CARS[0])["counts"][:6]}, "damaged"),
    ],
)
def test_a_faulty_segmentation_is_refused_with_its_image(shape, cause, tmp_path, video):
    path = write_coco(tmp_path / "masks.json", [(frame, shape, {}) for frame in range(FRAMES)])
    with pytest.raises(InputError, match=rf"masks\.json.*({cause})"):
        read(path, video)


def test_scores_are_pycocotools_iou_without_the_undecided_pixels():
    found, truth, unknown = np.random.default_rng(2).random((3, 5, HEIGHT, WIDTH)) < 0.4
    unknown &= ~truth

    def expected(old, new):
        pair = (found[old] & ~unknown[new], truth[new])
        return coco_mask.iou(*([runs(mask)] for mask in pair), [0]).item()

    words = [
        np.array([mask_words(pack_union(mask[None])) for mask in masks])
        for masks in (found, truth, unknown)
    ]
    assert iou(*(part[0] for part in words)) == pytest.approx(expected(0, 0))
    every = np.ones(5, bool)
    losses = iou_losses(words[1], words[0], 2, 1, Known(every, every, words[2]))
    assert losses[1, 2:] == pytest.approx([100 * (1 - expected(t - 2, t)) for t in (2, 3, 4)])


@pytest.mark.slow
def test_cdnets_masks_are_those_of_its_labelled_period(reference):
    folder = reference / "cdnet/highway"
    parts = tuple(sorted(file.name for file in (folder / "input").iterdir()))
    highway = Video("input", folder / "input", "", 1700, 320, 240, None, parts=parts)
    ((_, masks),) = masks_for(folder / "groundtruth", [highway], LabelOptions(), pytest.fail)
    frame, mask = next(masks)
    assert frame + 1 == int((folder / "temporalROI.txt").read_text().split()[0])
    pixels = np.asarray(PIL.Image.open(folder / "groundtruth/gt000470.png").convert("L"))
    assert np.array_equal(mask == OBJECT, pixels == 255)


@pytest.mark.parametrize(
    ("stated", "counts_edge", "is_undecided"),
    [
        ("cdnet", False, True),
        ("nonzero", True, False),
        ([255, 170], True, False),
        ([255], False, False),
    ],
)
def test_cdnets_greys_are_assumed_aloud_and_can_be_overruled(
    stated, counts_edge, is_undecided, tmp_path, video
):
    folder = write(tmp_path / "masks", (grey(car, edge=170) for car in CARS), "in{:06d}.png")
    warnings = []
    assert np.array_equal(objects(read(folder, video, warn=warnings.append)), CARS)
    assert "[0, 170, 255], which are taken for CDnet's" in warnings[0]
    assert "labels.mask_values" in warnings[0]
    masks = read(folder, video, mask_values=stated)
    assert np.array_equal(objects(masks), CARS | EDGE & counts_edge)
    assert np.array_equal(masks[0] == UNKNOWN, EDGE & is_undecided)


def test_stated_values_are_a_palettes_numbers_and_cannot_be_colours(tmp_path, video):
    masks = read(write(tmp_path / "davis", map(davis, CARS)), video, mask_values=[255])
    assert np.array_equal(objects(masks)[0], EDGE)
    with pytest.raises(InputError, match="in colour"):
        read(write(tmp_path / "red", coloured([200, 0, 0])), video, mask_values=[200])


def coloured(colour):
    return (CARS[..., None] * colour).astype(np.uint8)


@pytest.mark.parametrize(
    "files",
    [
        {
            "SegmentationClass/in{:06d}.png": coloured([128, 0, 0]),
            "SegmentationObject/in{:06d}.png": coloured([0, 128, 0]),
            "JPEGImages/in{:06d}.PNG": NOISE,
        },
        {
            "train/in{:06d}_jpg.rf.0a1b_mask.png": CARS,
            "train/in{:06d}_jpg.rf.0a1b.jpg": NOISE,
        },
        {
            "Annotations/road/{:05d}.png": list(map(davis, CARS)),
            "JPEGImages/road/{:05d}.jpg": NOISE,
        },
        {"masks/in{:06d}.png": CARS, "images/in{:06d}.png": NOISE},
        {"groundtruth/gt{:06d}.png": CARS, "input/in{:06d}.jpg": NOISE},
    ],
    ids=["CVAT", "Roboflow", "DAVIS", "images beside masks", "CDnet"],
)
def test_a_whole_export_is_read_as_it_is_downloaded(files, tmp_path, video):
    for name, images in files.items():
        folder, _, file = name.rpartition("/")
        write(tmp_path / "export" / folder, images, file)
    assert np.array_equal(objects(read(tmp_path / "export", video)), CARS)


def test_masks_alone_in_a_folder_called_images_are_read(tmp_path, video):
    write(tmp_path / "export" / "images", CARS)
    assert np.array_equal(objects(read(tmp_path / "export", video)), CARS)


def test_two_folders_of_the_same_masks_are_named(tmp_path, video):
    for kind in ("instance", "semantic"):
        write(tmp_path / "export" / kind, CARS)
    with pytest.raises(InputError, match=r"instance and .*semantic .* one of those two places"):
        read(tmp_path / "export", video)


def test_label_studios_task_numbers_name_no_frame(tmp_path, video):
    write(tmp_path / "brush", CARS, "task-{0}-annotation-{0}-by-1-tag-Car-0.png")
    with pytest.raises(InputError, match=r"task number, which names no frame\. Export"):
        read(tmp_path / "brush", video)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("in000001.txt", "0 0.1 0.1 0.5 0.1 0.5 0.5\n", "YOLO polygons.*as COCO"),
        ("in000001.json", '{"shapes": [], "imagePath": "in000001.jpg"}', "LabelMe.*as COCO"),
        ("annotations.xml", "<annotations/>", "XML.*as COCO"),
        ("export.zip", "PK", "Unpack it"),
    ],
)
def test_masks_in_another_format_are_refused_by_its_name(name, content, cause, tmp_path, video):
    (tmp_path / name).write_text(content)
    for given in (tmp_path, tmp_path / name):
        with pytest.raises(InputError, match=cause):
            read(given, video)
