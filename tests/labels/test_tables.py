"""Tables of boxes, in each layout and under each set of headings."""

import gzip
import json
import logging

import numpy as np
import openpyxl
import pytest

from pipeline import box_curve
from pipeline.cli import main
from pipeline.errors import InputError
from pipeline.labels import LabelOptions, labels_for, read_labels
from pipeline.labels.accuracy import score
from tests.labels.exports import video, write

# Cars 40 wide that move 4 a frame.
HELD = [100 * (1 - (40 - 4 * age) / (40 + 4 * age)) for age in range(1, 6)]
CARS = [
    (f, k + 1, 300 + 15 * k + 4 * f, 100 + 50 * k, 40, 20) for f in range(1, 21) for k in range(8)
]

LAYOUTS = {
    "mot": "{f},{k},{x},{y},{w},{h},0.9,-1,-1,-1",
    "mot, six columns": "{f} {k} {x} {y} {w} {h}",
    "mot, detections": "{f},-1,{x},{y},{w},{h},31.5",
    "visdrone": "{f},{k},{x},{y},{w},{h},1,4,0,1",
    "uavdt": "{f},{k},{x},{y},{w},{h},2,1,3",
    "kitti": "{f0} {k} Car 0 0 -1.5 {x} {y} {r} {b} 1.5 1.6 4.0 2.0 1.5 20.0 -1.5",
    "vatic": '{k} {x} {y} {r} {b} {f0} 0 0 1 "Car"',
}
# What other tools write with no header, and the option that reads it.
LOOKALIKES = {
    "{f},-1,{x},{y},{r},{b},0.9,-1,-1,-1": "mot-corners",
    "{k},{f},{x},{y},{w},{h}": "track,frame,x,y,w,h",
    "{f},{k},2,{x},{y},{w},{h},0.9": "frame,track,class,left,top,width,height,score",
    "{f},{k},0.9,{x},{y},{w},{h}": "frame,track,score,left,top,width,height",
    "{f},{x},{y},{w},{h},0.9": "frame,left,top,width,height,score",
    "{f},{x},{y},{r},{b},0.9,2": "frame,left,top,right,bottom,score,class",
    "{f},{x},{y},{w},{h},{k}": "frame,left,top,width,height,track",
    "{f},car,{x},{y},{w},{h}": "frame,class,left,top,width,height",
    "{k} {x} {y} {r} {b} {f0}": "track,left,top,right,bottom,frame",
    "{f} {k} 2 {cx}e-4 {cy}e-4 {w}e-4 {h}e-4": "frame,track,class,cx,cy,width,height",
}
SIDES = [
    {"x": "x", "y": "y", "w": "w", "h": "h"},
    {"bb_left": "x", "bb_top": "y", "bb_width": "w", "bb_height": "h"},
    {"center_x": "cx", "center_y": "cy", "width": "w", "height": "h"},
    {"x1": "x", "y1": "y", "x2": "r", "y2": "b"},
    {"x0": "x", "y0": "y", "x1": "r", "y1": "b"},
    {"X min (px)": "x", "Y min (px)": "y", "X max (px)": "r", "Y max (px)": "b"},
    {"xmin": "x", "ymin": "y", "xmax": "r", "ymax": "b", "width": "wide", "height": "wide"},
    {"left": "x", "top": "y", "w": "w", "h": "h", "x": "cx", "y": "b"},
]
EXTRAS = {"track_id": "{k}", "class_id": "2", "name": "car", "conf": "0.9", "speed": "{w}", "z": ""}


def lines(pattern, cars=CARS):
    def cells(f, k, x, y, w, h):
        sides = {"x": x, "y": y, "w": w, "h": h, "r": x + w, "b": y + h, "wide": 1920}
        return sides | {"f": f, "f0": f - 1, "k": k, "cx": x + w / 2, "cy": y + h / 2}

    return "".join(pattern.format(**cells(*car)) + "\n" for car in cars)


def curve(path, **options):
    return box_curve(path, 5, **options).error


def traffic(rng):
    """Cars of many sizes that grow, at any speed, in any part of the picture."""
    count, reach = rng.integers(1, 7), rng.choice([60, 400, 1500])
    first = np.hstack([rng.uniform(0, reach, (count, 2)), rng.uniform(20, 90, (count, 2))])
    change = rng.uniform(0, [6, 3, 0.5, 0.5], (count, 4))
    steps = [(first + f * change).round(rng.integers(2) * 2) for f in range(15)]
    return [
        (f + 1, k + 1, *map(float, box)) for f, at in enumerate(steps) for k, box in enumerate(at)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_the_same_boxes_give_the_same_curve_however_they_are_written(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cars = traffic(rng)
    frames = [[(x, y, x + w, y + h) for f, _, x, y, w, h in cars if f == n] for n in range(1, 16)]
    expected = curve([np.array(boxes) for boxes in frames])

    def check(text, **options):
        assert curve(write(tmp_path / "a.txt", text), **options) == pytest.approx(expected), text

    for sides in SIDES:
        columns = {heading: f"{{{cell}}}" for heading, cell in sides.items()}
        columns |= dict(
            [[("frame", "{f}"), ("Frame Index", "{f0}"), ("file", "a{f}.jpg")][seed % 3]]
        )
        columns |= {heading: cell for heading, cell in EXTRAS.items() if rng.random() < 0.6}
        headings, separator = rng.permutation(list(columns)), rng.choice(list(",;\t|"))
        text = lines(
            separator.join(map(columns.get, headings)),
            [cars[i] for i in rng.permutation(len(cars))],
        )
        text = text.replace(".", ",").replace(",jpg", ".jpg") if separator == ";" else text
        check(f"{separator.join(headings)}\n{text}")
    for pattern, columns in (dict.fromkeys(LAYOUTS.values()) | LOOKALIKES).items():
        text = lines(pattern, cars)
        try:
            check(text)
        except InputError as refusal:
            assert "--columns" in str(refusal)
            check(text, columns=columns or "mot")


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("frame,track_id,class_id,x,y,w,h,score", "{f},{k},2,{x},{y},{w},{h},0.9"),
        ("id,frame,x,y,width,height", "{k},{f},{x},{y},{w},{h}"),
        ("frame,x,y,w,h,conf", "{f},{x},{y},{w},{h},0.9"),
        ("frame,center_x,center_y,w,h", "{f},{cx},{cy},{w},{h}"),
        ("# <frame>, <id>, <x>, <y>, <w>, <h>, <conf>, <x>, <y>, <z>", LAYOUTS["mot"]),
        (
            "x_min,y_min,x_max,y_max,class_id,confidence,tracker_id,class_name,frame_index",
            "{x}.0,{y}.0,{r}.0,{b}.0,2,0.9,,car,{f0}",
        ),
        ("frame,left,top,width,height", "{f},{x} px,{y} px,{w} px,{h} px"),
    ],
)
def test_a_header_is_read_by_name_in_a_file_or_a_folder(header, pattern, tmp_path):
    path = write(tmp_path / "a.csv", f"{header}\n{lines(pattern)}")
    assert curve(path) == pytest.approx(HELD) and curve(tmp_path) == pytest.approx(HELD)
    assert "by its headings" in read_labels(path).notes[0]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_layout_is_recognised_and_named(layout, tmp_path):
    write(tmp_path / "a.txt", lines(LAYOUTS[layout]))
    assert curve(tmp_path) == pytest.approx(HELD)
    labels = read_labels(tmp_path)
    assert f"read as {layout.split(',')[0]}," in labels.notes[0]
    assert ["State the columns" in text for text in labels.warnings] == [True] * (layout == "vatic")


@pytest.mark.parametrize(("pattern", "columns"), LOOKALIKES.items())
def test_a_lookalike_of_mot_is_questioned_and_then_read_as_stated(pattern, columns, tmp_path):
    path = write(tmp_path / "a.txt", lines(pattern))
    with pytest.raises(InputError, match=r"does not seem to be MOT text: .* with --columns"):
        curve(path)
    assert curve(path, columns=columns) == pytest.approx(HELD)


def test_the_command_takes_columns_by_heading_and_says_how_it_read(tmp_path, capsys):
    path = write(tmp_path / "a.csv", "Bild,links,top,w,h\n" + lines("{f},{x},{y},{w},{h}"))
    command = ["curve", "--boxes", str(path), "--max-age", "5", "--json"]
    logger = logging.getLogger("pipeline")
    handlers = logger.handlers
    assert main(command) == 1 and "'Bild', 'links'" in capsys.readouterr().err
    assert main([*command, "--columns", "frame=bild,left=links"]) == 0
    logger.handlers = handlers
    printed = capsys.readouterr()
    assert json.loads(printed.out)["error"] == pytest.approx(HELD)
    assert "frame=Bild, left=links, top=top" in printed.err


def test_the_class_column_is_named_and_can_be_chosen(tmp_path):
    """UAVDT has the occlusion where MOT has the class. Cars move, and buses stand."""
    cars, buses = [c for c in CARS if c[1] <= 4], [c for c in CARS if c[1] > 4]
    text = lines("{f},{k},{x},{y},{w},{h},1,1,1", cars) + lines(
        "{f},{k},50,{y},{w},{h},1,1,3", buses
    )
    path = write(tmp_path / "a.txt", text)
    assert curve(path, classes=1) == pytest.approx(HELD)
    assert "class=9" in read_labels(path).notes[0]
    assert curve(path, classes=1, columns="mot") == pytest.approx(np.divide(HELD, 2))


def test_classes_go_by_the_names_in_the_table(tmp_path):
    cars, buses = "{f},{x},{y},{w},{h},2,car", "{f},9,{y},{w},{h},5,bus"
    for header in ("class_id,class_name", "other,label"):
        path = write(tmp_path / "a.csv", f"frame,x,y,w,h,{header}\n{lines(cars)}{lines(buses)}")
        assert curve(path, classes="car") == pytest.approx(HELD)


@pytest.mark.parametrize(
    ("area", "car"),
    [
        ("1,0,0,80,160,16,0,0,0,0", "1,1,5,5,24,12,1,4,0,0"),
        ("0 -1 DontCare -1 -1 -10 0 80 160 96" + " -1" * 7, "0 1 Car 0 0 0 5 5 29 17" + " 1" * 7),
    ],
    ids=["visdrone", "kitti"],
)
def test_an_ignored_region_excuses_every_box_in_it(area, car, tmp_path):
    truth = labels_for(write(tmp_path / "a.txt", f"{area}\n{car}\n"), [video()])["cam"]
    found = np.array([[5, 5, 29, 17], *([x, 82, x + 24, 94] for x in (10, 60, 110))])
    assert score([found], [truth.boxes[0]], [truth.ignored[0]]).f1 == 1


def test_blank_lost_and_repeated_rows_give_no_box(tmp_path):
    rows = "1,5,5,9,9,0\n2,,,,,0\n3,5,5,9,9,1\n4,5,5,9,9,0\n4,6,5,9,9,0\n4,5,5,9,9,0\n"
    labels = read_labels(write(tmp_path / "a.csv", f"frame,x,y,w,h,lost\n{rows}"))
    assert [len(boxes) for boxes in labels.sequence()] == [1, 0, 0, 2]
    assert "1 rows repeat" in labels.warnings[0]


def test_named_shares_are_scaled_to_the_frame(tmp_path):
    path = write(tmp_path / "a.csv", "frame,cx,cy,w,h\n0,0.5,0.5,0.25,0.5\n")
    assert labels_for(path, [video()])["cam"].boxes[0].tolist() == [[120, 60, 200, 180, 1]]


def test_workbooks_arrays_and_gzip_hold_boxes_too(tmp_path):
    book = openpyxl.Workbook()
    for row in [("frame", "id", "x", "y", "w", "h"), *CARS]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.save(tmp_path / "a.npy", np.array(CARS, float))
    (tmp_path / "a.gz").write_bytes(gzip.compress(lines(LAYOUTS["mot"]).encode()))
    for name in ("a.xlsx", "a.npy", "a.gz"):
        assert curve(tmp_path / name) == pytest.approx(HELD)


@pytest.mark.parametrize(
    ("text", "columns", "cause"),
    [
        ("1,1,5,5,1e200,1e200\n2,1,5,5,9,9\n", None, "beyond the limit of 1,000,000,000"),
        ("1,1,1e308,5,1e308,9\n2,1,5,5,9,9\n", None, "beyond the limit"),
        ("frame,x,y,w,h\n1,5,5,9,9\n2,5,nan,9,9\n", None, "line 3: 'nan'"),
        ('frame,x,y,w,h,name\n1,5,5,9,9,"a\n2,5,5,9,9,b\n', None, "quotation mark"),
        ("frame,x,y,w,h\n1,5,5,9,9\n2,5,5,9,9,9\n3,5,5,9,9\n4,5,5,9,9\n", None, "line 3.*6 cells"),
        ("time,x,y,w,h\n0.1,5,5,9,9\n", None, "known to give the frame"),
        ("frame,x,y,w,h,x\n1,5,5,9,9,7\n", None, "two columns are called 'x'"),
        ("frame,x,y,w,h\n1,.5,.5,.1,.1\n", None, "as often the centre"),
        ("video,frame,x,y,w,h\na,1,5,5,9,9\nb,1,5,5,9,9\n", None, "several videos"),
        ("1,1,5,5,9,9\n", "kiti", "Did you mean 'kitti'"),
        ("1,1,5,5,9,9\n", "frame,left,top", "no column for the box"),
        ("1,1,5,5,9,9\n", "frame,-,-,x,y,w,h", "more columns than the 6"),
    ],
)
def test_a_fault_is_named(text, columns, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_labels(write(tmp_path / "a.csv", text), LabelOptions(columns=columns))


def test_a_file_for_each_image_takes_stated_columns(tmp_path):
    shares = [(f, k, x / 1000, y / 1000, w / 1000, h / 1000) for f, k, x, y, w, h in CARS]
    for frame in range(1, 21):
        own = [car for car in shares if car[0] == frame]
        write(tmp_path / f"a/clip_{frame}.txt", lines("{k} 0 {x} {y} {r} {b} {cx} {cy}", own))
        write(tmp_path / f"b/clip_{frame}.txt", lines("0 {x} {y} {r} {b}", own))
        write(tmp_path / f"c/{frame}.txt", lines("car,{x},{y},{w},{h}", CARS[8 * frame - 8 :][:8]))
    for name, columns in ("a", "track,class,x1,y1,x2,y2"), ("b", "class,x1,y1,x2,y2"):
        with pytest.raises(InputError, match=r"YOLO.*State the columns with --columns"):
            curve(tmp_path / name)
        assert curve(tmp_path / name, columns=columns) == pytest.approx(HELD)
    assert curve(tmp_path / "c", columns="class,x,y,w,h", classes="car") == pytest.approx(HELD)


def test_real_tracks_pass_the_checks_on_mot_text(reference):
    for path in [*reference.glob("tracks/*.txt"), *reference.glob("robots/*.txt")]:
        labels = read_labels(path)
        assert sum(map(len, labels.boxes.values())) == len(np.loadtxt(path, delimiter=","))
        assert not any("columns" in warning for warning in labels.warnings)


def test_a_class_before_tracks_with_high_numbers_is_not_taken_for_mot(tmp_path):
    cars = [(f, 500 + k, *box) for f, k, *box in CARS]
    path = write(tmp_path / "a.txt", lines("{f},2,{k},{x},{y},{w},{h}", cars))
    with pytest.raises(InputError, match="column 3 looks like a class, a track"):
        curve(path)
    assert curve(path, columns="frame,class,track,x,y,w,h") == pytest.approx(HELD)


def test_four_corners_and_xml_are_refused(tmp_path):
    rows = lines("{f},{x},{y},{r},{y},{r},{b},{x},{b}")
    path = write(tmp_path / "a.csv", f"frame,x1,y1,x2,y2,x3,y3,x4,y4\n{rows}")
    with pytest.raises(InputError, match="need not be opposite corners"):
        curve(path)
    assert curve(path, columns="frame,x1,y1,-,-,x2,y2") == pytest.approx(HELD)
    with pytest.raises(InputError, match="this is XML"):
        curve(write(tmp_path / "a.xml", '<?xml version="1.0"?>\n<box frame="0" xtl="5"/>\n'))


def test_a_box_of_zeros_and_a_dontcare_region_are_no_objects(tmp_path):
    rows = "1,5,5,9,9,Car\n2,0,0,0,0,\n3,5,5,9,9,Car\n3,50,5,90,9,DontCare\n"
    labels = read_labels(write(tmp_path / "a.csv", f"frame,x,y,w,h,type\n{rows}"))
    assert [len(boxes) for boxes in labels.sequence()] == [1, 0, 1]


def write_yolo(folder, pattern, mark="."):
    shares = [(f, k, *(side / 1000 for side in box)) for f, k, *box in CARS]
    for frame in range(1, 21):
        text = lines(pattern, [car for car in shares if car[0] == frame])
        write(folder / f"clip_{frame}.txt", text.replace(".", mark))
    return folder


@pytest.mark.parametrize("columns", [None, "yolo"])
def test_yolo_files_may_have_decimal_commas(columns, tmp_path):
    folder = write_yolo(tmp_path, "0 {cx} {cy} {w} {h}", ",")
    assert curve(folder, columns=columns) == pytest.approx(HELD)


def test_a_score_before_a_yolo_box_gets_a_warning(tmp_path):
    first = write_yolo(tmp_path / "a", "0 0.6 {cx} {cy} {w} {h}")
    assert "could be column 2" in read_labels(first).warnings[0]
    assert not read_labels(write_yolo(tmp_path / "b", "0 {cx} {cy} {w} {h} 0.6")).warnings


@pytest.mark.parametrize(("box", "doubts"), [("{x},{y},{w},{h}", 0), ("{x},{y},{r},{b}", 1)])
def test_corners_in_a_coco_bbox_get_a_warning(box, doubts, tmp_path):
    rows = lines('{{"image_id": {f}, "score": 0.9, "bbox": [' + box + "]}}").splitlines()
    labels = read_labels(write(tmp_path / "a.json", f"[{','.join(rows)}]"))
    assert sum("look like corners" in warning for warning in labels.warnings) == doubts


@pytest.mark.parametrize("heading", ["cam_id", "Camera name", "source_id", "file", "seq"])
def test_several_videos_in_one_table_are_refused(heading, tmp_path):
    rows = lines("a,{f},{x},{y},{w},{h}") + lines("b,{f},5,{y},{w},{h}")
    with pytest.raises(InputError, match="several videos"):
        curve(write(tmp_path / "a.csv", f"{heading},frame,x,y,w,h\n{rows}"))


@pytest.mark.parametrize("name", ["a.mp4", "{f}.jpg", "crop_{f}_{k}.jpg"])
def test_a_file_for_the_video_a_frame_or_a_box_is_one_video(name, tmp_path):
    rows = lines(name + ",{f},{x},{y},{w},{h}")
    assert curve(write(tmp_path / "a.csv", f"file,frame,x,y,w,h\n{rows}")) == pytest.approx(HELD)


def test_a_track_with_two_boxes_in_a_frame_gets_a_warning(tmp_path):
    rows = lines("a,{f},{k},{x},{y},{w},{h}") + lines("b,{f},{k},5,{y},{w},{h}")
    labels = read_labels(write(tmp_path / "a.csv", f"site,frame,id,x,y,w,h\n{rows}"))
    assert "160 rows give a track a second box" in labels.warnings[0]


def test_shares_with_no_header_get_a_warning(tmp_path):
    path = write(tmp_path / "a.txt", lines("{f},{k},{cx}e-3,{cy}e-3,{w}e-3,{h}e-3"))
    assert "may be the centre" in read_labels(path).warnings[0]
