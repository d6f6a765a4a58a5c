"""Any frame, in any order, has the pixels of OpenCV's straight decode, as caches do."""

import json
import os
import random
from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.sources.decoding import keyframes
from pipeline.sources.decoding.capture import Capture
from pipeline.sources.video import FrameReader, Video, probe
from tests.sources.filming import film, road, straight_decode

FRAMES = 120
VARYING = [*range(60), *range(60, 240, 3)]
FILES = {
    "xvid.avi": {"codec": "xvid"},
    "b-frames.mp4": {},
    "b-frames.mkv": {},
    "b-frames.ts": {},
    "b-frames.avi": {},
    "fragments.mp4": {"muxer": {"movflags": "frag_keyframe+empty_moov"}},
    "open-gop.mp4": {"codec": "open"},
    "h265.mp4": {"codec": "h265"},
    "h265-10-bit.mkv": {"codec": "h265", "pix_fmt": "yuv420p10le"},
    "varying.mp4": {"times": VARYING},
    "varying.avi": {"codec": "xvid", "times": VARYING},
    "mpeg2.mpg": {"codec": "mpeg2"},
    "mjpeg.avi": {"codec": "mjpeg"},
    "bt709.mp4": {"colorspace": "bt709", "color_range": "pc"},
    "upright.mp4": {"rotation": 90},
}


@pytest.fixture
def decoded(monkeypatch):
    """Grows by one for each frame that is decoded."""
    frames, decode = [], Capture._decode

    def counted(self, packets):
        for frame in decode(self, packets):
            frames.append(None)
            yield frame

    monkeypatch.setattr(Capture, "_decode", counted)
    return frames


def check_every_frame(video):
    truth = straight_decode(video.path)
    assert video.frames == len(truth)
    order = random.Random(0).sample(range(video.frames), video.frames)
    with FrameReader(Video.from_json(json.loads(json.dumps(video.to_json())))) as reader:
        for number, frame in zip(order, reader.read_frames(order), strict=True):
            assert np.array_equal(frame, truth[number]), number


@pytest.mark.parametrize("name", FILES)
def test_a_late_frame_is_exact_and_reached_from_its_keyframe(tmp_path, cache, decoded, name):
    video = probe(film(tmp_path / name, road(FRAMES, (130, 98)), **FILES[name]), "a", cache)
    check_every_frame(video)
    for source in video, video.path:
        decoded.clear()
        with FrameReader(source) as reader:
            next(reader.read(FRAMES - 1, FRAMES))
        assert len(decoded) < 25


@pytest.mark.parametrize(("name", "codec"), [("a.h264", "h264"), ("a.hevc", "h265")])
def test_a_raw_stream_is_skipped_through_undecoded(tmp_path, cache, decoded, name, codec):
    video = probe(film(tmp_path / name, road(FRAMES), codec), "a", cache)
    check_every_frame(video)
    decoded.clear()
    assert len(list(FrameReader(video).read_frames([50, 110]))) == 2
    assert len(decoded) < 25


def test_a_stream_that_is_only_ever_refreshed_in_part_is_decoded_in_turn(tmp_path, cache):
    check_every_frame(probe(film(tmp_path / "a.mp4", road(50), "refresh"), "a", cache))


@pytest.mark.parametrize("share", [0.5, 0.65, 0.8])
@pytest.mark.parametrize("name", ["xvid.avi", "b-frames.mkv", "early-index.mp4"])
def test_a_file_that_is_cut_short(tmp_path, cache, name, share):
    options = FILES.get(name, {"muxer": {"movflags": "faststart"}})
    path = film(tmp_path / name, road(FRAMES), **options)
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(InputError, match="cut short"):
        probe(path, "a", cache)
    check_every_frame(probe(path, "a", cache, allow_truncated=True))


@pytest.mark.parametrize("cut", [False, True])
def test_threads_change_no_frame(tmp_path, cache, monkeypatch, cut):
    monkeypatch.setenv("OPENCV_FFMPEG_THREADS", "3")
    path = film(tmp_path / "a.mp4", road(30, (640, 480)), gop=10, muxer={"movflags": "faststart"})
    assert Capture(path).threaded
    os.truncate(path, path.stat().st_size - 300 * cut)
    check_every_frame(probe(path, "a", cache, allow_truncated=True))


def test_sparse_frames_skip_what_lies_between_and_near_ones_do_not_jump(tmp_path, cache, decoded):
    video = probe(film(tmp_path / "a.mp4", road(300)), "a", cache)
    for numbers, most in (range(2, 300, 60), 25), (range(0, 300, 2), 300):
        decoded.clear()
        assert len(list(FrameReader(video).read_frames(numbers))) == len(numbers)
        assert len(decoded) <= most


def test_a_stream_joined_between_keyframes_and_one_whose_clock_restarts(tmp_path, cache):
    first, second = (
        film(tmp_path / f"{seed}.ts", road(60, seed=seed)).read_bytes() for seed in (0, 1)
    )
    (tmp_path / "a.ts").write_bytes(first[188 * 12 :] + second + second)
    video = probe(tmp_path / "a.ts", "a", cache)
    assert video.breaks == (video.frames - 120, video.frames - 60)
    check_every_frame(video)


def test_keyframes_of_another_file_mislead_no_reader(tmp_path, cache):
    one, other = (
        probe(film(tmp_path / f"{seed}.mp4", road(60, seed=seed)), "a", cache) for seed in (0, 1)
    )
    check_every_frame(replace(one, keyframes=other.keyframes))


def test_a_frame_is_the_callers_to_write_on(tmp_path, cache):
    video = probe(film(tmp_path / "a.mp4", road(5)), "a", cache)
    with FrameReader(video) as reader:
        next(reader.read(2, 3))[:] = 0
        assert next(reader.read(2, 3)).any()


def test_a_long_index_is_thinned_evenly():
    many = [keyframes.Keyframe(10 * at, -at, at, at) for at in range(10_000)]
    assert keyframes.from_text(keyframes.to_text(many)) == many[::3]


@pytest.mark.parametrize("name", ["clips/highway-a", "clips/highway-b"])
def test_real_footage(reference, cache, name):
    (path,) = reference.glob(f"{name}.*")
    video, truth = probe(path, "a", cache), straight_decode(path)
    numbers = [video.frames - 1, 260, 3]
    for number, frame in zip(numbers, FrameReader(video).read_frames(numbers), strict=True):
        assert np.array_equal(frame, truth[number])
