"""Ways with memory: their sizes at each gap, video streams, and ways that hide their state."""

import io
import math
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import psutil
import pytest

from pipeline.errors import InputError
from pipeline.models.motion import MotionSegmenter
from pipeline.opencv import import_cv2
from pipeline.sending.gaps import GapMeter, gaps_below, mean_sizes, with_window
from pipeline.sending.memory import GapSizes
from pipeline.sending.round_trip import RoundTrip
from pipeline.sources.recording import Video
from tests.features.models import draw
from tests.sending import ways
from tests.sending.ways import video_way, way


def moving_square(count, height=71, width=97):
    cv2, rng = import_cv2(), np.random.default_rng(0)
    scene = cv2.resize(rng.integers(0, 256, (6, 8, 3), np.uint8), (width, height))
    for number in range(count):
        frame = scene.copy()
        frame[height // 4 : height // 2, number % width :][:, :12] = 250, 20, 20
        yield frame


def measured(spec, frames, interval):
    gaps = gaps_below(interval)
    meter = GapMeter(spec, interval, gaps)
    table = [meter.add(frame, index) for index, frame in enumerate(frames)]
    return mean_sizes(np.array(table), gaps, interval)


def test_sizes_at_each_gap_match_the_closed_form_and_a_real_stream():
    sizes = measured(way("Skips"), map(draw, range(60)), 24)
    assert sizes.gaps.tolist() == [1, 2, 3, 4, 6, 8, 12, 16]
    assert sizes.sizes.tolist() == (10 + 3 * sizes.gaps).tolist()
    for gap in (1, 3, 12, 24):
        link = RoundTrip(way("Skips"), 24)
        sent = [link.send(draw(number), number)[1] for number in range(0, 48, gap)]
        assert sizes.mean_size(gap) == pytest.approx(np.mean(sent))


def test_a_stream_of_keyframes_has_one_size():
    assert measured(way("Skips"), map(draw, range(5)), 1).mean_size([1, 7]).tolist() == [100, 100]


def test_a_window_sends_each_of_its_frames_once():
    gaps = np.arange(1, 40)
    whole = with_window(GapSizes(gaps, 10.0 + 3 * gaps, 100, 50), lags=[0, 2, 4], stride=2)
    # Whatever frames it carries, their gaps add up to the update's.
    assert whole.size([2, 4, 6, 20]).tolist() == [10 + 6, 20 + 12, 30 + 18, 30 + 60]
    assert whole.key_size == 100 + 2 * 16


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        (way("HiddenSkips"), "compress"),
        (way("Secretive", trick="skips repeats"), "compress"),
        (way("Secretive", trick="adapts late"), "compress"),
        (way("Secretive", trick="smooths"), "decompress"),
        (way("Secretive", trick="shares"), "decompress"),
    ],
)
def test_a_way_that_hides_its_state_is_refused_by_name(spec, method):
    link = RoundTrip(spec)
    with pytest.raises(InputError, match=rf"send.{spec.name}: its `{method}`.*has_memory = True"):
        for number in range(20):
            link.send(draw(number))


@pytest.mark.parametrize("trick", ["numbers its updates", "adds noise"])
def test_noise_and_a_counter_are_not_refused(trick):
    link = RoundTrip(way("Secretive", trick=trick))
    assert all((link.send(draw(n))[0][:-1] == draw(n)[:-1]).all() for n in range(20))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize(("codec", "form"), [("h264", "h264"), ("h265", "hevc"), ("av1", "obu")])
def test_ffmpeg_plays_the_counted_bytes_as_the_receiver_sees_them(codec, form):
    frames = list(moving_square(10))
    link, source = (RoundTrip(video_way(codec=codec), key_interval=4) for _ in range(2))
    arrived, sizes = zip(*map(link.send, frames, range(10)), strict=True)
    stream = b"".join(map(source.compress, frames, range(10)))
    assert sum(sizes) == len(stream)
    assert min(sizes[::4]) > max(sizes[1::4])
    command = f"ffmpeg -v error -f {form} -i - -vsync 0 -f rawvideo -pix_fmt rgb24 -"
    done = subprocess.run(command.split(), input=stream, capture_output=True, check=True)
    assert done.stderr == b""
    played = np.frombuffer(done.stdout, np.uint8).reshape(10, 72, 98, 3)[:, :71, :97]
    assert np.abs(played - np.array(arrived, int)).mean() < 1
    assert np.abs(np.array(frames, int) - arrived).mean() < 6


def separate_encode(frames, qp, key_interval):
    """The mean size of a frame in one file, with a keyframe at each interval and no other."""
    file = io.BytesIO()
    with av.open(file, "w", format="h264") as container:
        options = {"preset": "veryfast", "tune": "zerolatency", "qp": str(qp), "threads": "1"}
        options |= {"g": str(key_interval), "sc_threshold": "0"}
        stream = container.add_stream("libx264", Fraction(30), options)
        stream.height, stream.width = frames[0].shape[:2]
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())
    return len(file.getvalue()) / len(frames)


@pytest.mark.slow
@pytest.mark.parametrize("clip", ["clips/highway-b.avi", "overhead-cars.mp4"])
def test_planned_bytes_are_those_of_a_separate_encode(reference, clip):
    with av.open(reference / clip) as container:
        frames = [f.to_ndarray(format="rgb24") for f in islice(container.decode(video=0), 600)]
    sizes = measured(video_way(qp=36), frames, 150)
    for period in (1, 5, 14):
        alone = separate_encode(frames[::period], 36, math.ceil(150 / period))
        assert sizes.mean_size(period) == pytest.approx(alone, rel=0.15)


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux about its threads")
def test_av1_leaves_no_thread_at_real_time_priority():
    before, link = os.sched_getscheduler(0), RoundTrip(video_way(codec="av1"))
    link.send(next(moving_square(1)))
    assert {os.sched_getscheduler(t.id) for t in psutil.Process().threads()} == {before}


def test_a_tiny_frame_arrives_at_its_own_size():
    (frame,) = moving_square(1, 9, 13)
    assert RoundTrip(video_way()).send(frame)[0].shape == (9, 13, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codec": "vp8"}, "codec=vp8: choose from h264, h265, av1"),
        ({"qp": 52}, "qp must be a whole number from 1 to 51"),
        ({"keyframe_seconds": 0}, "keyframe_seconds must be above 0"),
        ({"keyframe_seconds": "often"}, "keyframe_seconds must be above 0"),
        ({"codec": "h265"}, "codec=h265 needs the encoder libx265"),
    ],
)
def test_a_video_way_that_cannot_work_is_refused(options, cause, monkeypatch):
    monkeypatch.setattr(av, "codecs_available", av.codecs_available - {"libx265"})
    with pytest.raises(InputError, match=f"send.video: {cause}"):
        video_way(**options)


def test_keyframes_need_the_frame_rate(tmp_path):
    video = Video("road", tmp_path, "", 99, 64, 64, fps=25)
    assert video_way().key_interval(video, step=2) == 125
    with pytest.raises(InputError, match="the frame rate of road is unknown; set"):
        video_way().key_interval(replace(video, fps=None), step=1)


def test_a_feature_cannot_be_sent_with_memory(monkeypatch):
    monkeypatch.setattr(ways.Skips, "sends", "feature")
    with pytest.raises(InputError, match="can send the frame or the output"):
        way("Skips")


def highway_at(period, reference, qp=36):
    """The PSNR, and the IoU of `motion` with people's masks, on every 30th frame of a stream."""
    cv2, folder = import_cv2(), reference / "cdnet/highway"
    link, model = RoundTrip(video_way(qp=qp), 300), MotionSegmenter(history=300 // period)
    scores = []
    for number in range(600, 1700, period):
        frame = cv2.imread(str(next(folder.glob(f"input/in{number + 1:06d}.*"))))[..., ::-1].copy()
        arrived, _ = link.send(frame, number)
        if number < 999 or number % 30:
            model.skip(arrived)
            continue
        found = model.decode(model.encode(arrived)).any(0)
        people = cv2.imread(str(folder / f"groundtruth/gt{number + 1:06d}.png"), 0)
        found, true = found & (people != 170), people == 255
        scores.append((cv2.PSNR(frame, arrived), (found & true).sum() / (found | true).sum()))
    return np.mean(scores, axis=0)


@pytest.mark.slow
def test_quality_hardly_depends_on_the_period(reference):
    full, *slower = (highway_at(period, reference) for period in (1, 6, 30))
    assert (np.abs(slower - full) < [1, 0.03]).all()
