"""Footage is read as a player shows it, at its real rate and depth."""

import json
import re
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

from benchmarks.models import configured
from pipeline.errors import InputError
from pipeline.features.plan import Extraction, plan
from pipeline.opencv import import_cv2
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.local import find_recordings
from pipeline.sources.recording import Recording
from pipeline.sources.video import FrameReader, Video, probe
from tests.sources.filming import FPS, film, road, straight_decode
from tests.sources.test_images import only_video, save


def frames_of(video):
    with FrameReader(Video.from_json(json.loads(json.dumps(video.to_json())))) as reader:
        return np.array(list(reader.read(0, video.frames)))


def grey_road(count=12):
    """The road is 96, and the cars are 240, 255 and 20."""
    return np.array(road(range(30, 30 + count)))[..., 1].clip(20)


def save_all(folder, pictures, suffix):
    return save(folder, [f"{n}{suffix}" for n in range(len(pictures))], list(pictures))


def film_grey(path, pictures, pix_fmt="gray16le"):
    with av.open(str(path), "w") as file:
        stream = file.add_stream("png" if path.suffix == ".mov" else "ffv1", FPS)
        stream.height, stream.width, stream.pix_fmt = *pictures[0].shape, pix_fmt
        for picture in pictures:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "gray16le")))
        file.mux(stream.encode())
    return path


@pytest.mark.parametrize(
    ("factor", "dtype", "suffix", "keeps_key"),
    [
        (1, np.uint16, ".png", False),
        (4, np.uint16, ".pgm", False),
        (16, np.uint16, ".png", False),
        (64, ">u2", ".tif", False),
        (1 / 255, np.float32, ".tif", False),
        (1, np.float32, ".tif", True),
        (257, np.uint16, ".png", True),
    ],
)
def test_a_usual_depth_keeps_its_shades(tmp_path, cache, factor, dtype, suffix, keeps_key):
    stored = (grey_road().astype(float) * factor).astype(dtype)
    video = only_video(save_all(tmp_path / "a", stored, suffix), cache)
    np.testing.assert_array_equal(frames_of(video)[..., 0], grey_road())
    assert (video.content_key == video.sha256) == keeps_key


def test_twelve_bits_of_colour(tmp_path, cache):
    for number, picture in enumerate(road(12)):
        import_cv2().imwrite(str(tmp_path / f"{number}.png"), picture[..., ::-1] * np.uint16(16))
    np.testing.assert_array_equal(frames_of(only_video(tmp_path, cache)), road(12))


@pytest.mark.parametrize("kind", ["counts", "degrees", "video", "joined", "rgb48be", "ya16be"])
def test_a_thermal_camera_has_one_stretch(tmp_path, cache, kind):
    shades = grey_road()
    shades[:6] = 96  # an empty road, which a stretch for each frame or file would blow up
    counts = 7000 + 3 * shades.astype(np.uint16)
    counts[:, 3, 3], counts[:, 90, 90] = 65535, 0  # dead pixels
    if kind == "counts":
        save_all(tmp_path, counts, ".png")
    elif kind == "degrees":
        save_all(tmp_path, np.where(counts, counts / 20 - 370, np.nan).astype(np.float32), ".tif")
    elif kind.endswith("be"):
        film_grey(tmp_path / "a.mov", counts, kind)
    else:
        for number, part in enumerate(np.split(counts, 2 if kind == "joined" else 1)):
            film_grey(tmp_path / f"{number}.mkv", part)
    (video,) = Checker(cache).check_distinct(find_recordings(tmp_path, join=True))
    expected = (shades - 20.0) * 255 / 235
    assert abs(frames_of(video)[..., 0] - expected)[:, 5:88].max() <= 1.5
    assert video.content_key != video.sha256


@pytest.mark.parametrize("pix_fmt", ["gray16le", "gray10le"])
def test_a_deep_video_that_uses_its_range_is_read_as_before(tmp_path, cache, pix_fmt):
    path = film_grey(tmp_path / "a.mkv", grey_road() * np.uint16(257), pix_fmt)
    video = probe(path, "a", cache)
    assert video.content_key == video.sha256
    np.testing.assert_array_equal(frames_of(video), straight_decode(path))


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("flip", [None, "hflip", "vflip"])
def test_a_mirror_and_a_turn(tmp_path, cache, degrees, flip):
    path = film(tmp_path / "a.mp4", road([30] * 2), rotation=degrees, flip=flip)
    video, shown = probe(path, "a", cache), np.rot90(road([30])[0], degrees // 90)
    shown = {None: shown, "hflip": shown[:, ::-1], "vflip": shown[::-1]}[flip]
    assert abs(frames_of(video)[0].astype(int) - shown).mean() < 3
    assert (video.content_key == video.sha256) == (flip is None)


def test_only_the_shards_of_a_corrected_file_go_stale(tmp_path, cache):
    extraction = Extraction(configured("segmenter/motion"), configured("detector/motion"))
    for flip in None, "hflip":
        video = probe(film(tmp_path / f"{flip}.mp4", road(4), flip=flip), "a", cache)
        as_released = replace(video, name="b", corrections=())
        (now,), (released,) = plan([video, as_released], extraction, cache)
        assert (now.masks == released.masks) == (now.boxes == released.boxes) == (flip is None)


def test_exif_in_a_stream_of_jpegs(tmp_path, cache):
    exif, picture = Image.Exif(), road([30])[0]
    exif[0x0112] = 2  # mirrored
    with (tmp_path / "a.mjpeg").open("wb") as file:
        for _ in range(3):
            Image.fromarray(picture).save(file, "JPEG", exif=exif, quality=95)
    video = probe(tmp_path / "a.mjpeg", "a", cache)
    assert video.fps is None and abs(frames_of(video)[0].astype(int) - picture[:, ::-1]).mean() < 3


SILENT = {"x265-params": "log-level=none:pools=none:vui-timing-info=0"}


@pytest.mark.parametrize(
    ("muxer", "codec", "options", "stated"),
    [
        ("h264", "h264", {}, FPS),
        ("hevc", "h265", {}, FPS),
        ("m4v", "xvid", {}, FPS),
        ("hevc", "h265", SILENT, None),
        ("mjpeg", "mjpeg", {}, None),
    ],
)
def test_the_rate_of_a_raw_stream(tmp_path, cache, muxer, codec, options, stated):
    for part in 0, 1:
        pictures = road(range(20 * part, 20 * part + 20))
        film(tmp_path / f"{part}.{muxer}", pictures, codec, format=muxer, **options)
    for join, frames in (False, 20), (True, 40):
        recording, *_ = find_recordings(tmp_path, join).values()
        for given in None, 7:
            video = Checker(cache, fps=given).check(recording, "a")
            assert (video.fps, video.frames, video.breaks) == (stated or given, frames, ())


def with_packets(source, path, content, after):
    with av.open(str(source)) as plain, av.open(str(path), "w") as file:
        stream = file.add_stream_from_template(plain.streams.video[0])
        for number, packet in enumerate(filter(lambda each: each.size, plain.demux(video=0))):
            extra = av.Packet(content)
            extra.time_base, packet.stream, extra.stream = packet.time_base, stream, stream
            extra.pts = extra.dts = packet.dts + int(Fraction(1, 2 * FPS) / packet.time_base)
            file.mux([packet, extra] if number in after else [packet])
    return path


def unit(content):
    return len(content).to_bytes(4) + content


NOTE = b"\x05\x14" + b"a recorder's remarks" + b"\x80"


@pytest.mark.parametrize(
    ("suffix", "size"), [(".mkv", (128, 96)), (".mp4", (128, 96)), (".mkv", (640, 480))]
)
def test_packets_without_a_picture_are_no_damage(tmp_path, cache, monkeypatch, suffix, size):
    monkeypatch.setenv("OPENCV_FFMPEG_THREADS", "2")
    plain = film(tmp_path / "plain.mp4", road(40, size), bf="0")
    path = with_packets(plain, tmp_path / f"a{suffix}", unit(b"\x06" + NOTE), (9, 10, 29))
    video, truth = probe(path, "a", cache), straight_decode(plain)
    assert video.breaks == () and video.content_key != video.sha256
    np.testing.assert_array_equal(frames_of(video), truth)
    np.testing.assert_array_equal(next(FrameReader(video).read(33, 34)), truth[33])


@pytest.mark.parametrize("content", [bytes(40), unit(b"\x06" + NOTE)[:-5]])
def test_a_packet_of_rubbish_is_still_damage(tmp_path, cache, content):
    plain = film(tmp_path / "plain.mp4", road(40), bf="0")
    with pytest.raises(InputError, match="damaged"):
        probe(with_packets(plain, tmp_path / "a.mkv", content, [9]), "a", cache)


def test_what_an_earlier_release_remembered_of_a_file_is_not_believed(tmp_path, cache):
    video = probe(film(tmp_path / "a.h264", road(20), format="h264"), "a", cache)
    (record,) = (cache / "probes").iterdir()
    content = json.loads(record.read_text())
    content = {name: content[name] for name in ("format", "scan", "keyframes", "arrays")}
    content["scan"]["fps"] = 25.0
    record.write_text(json.dumps(content))
    assert probe(video.path, "a", cache).fps == FPS


@pytest.mark.parametrize("listed", ["DJI_0001.MP4", "DJI_0001.LRF"])
def test_a_video_its_proxy_and_a_list_are_one_recording(tmp_path, cache, listed):
    film(tmp_path / "DJI_0001.MP4", road(5))
    film(tmp_path / "DJI_0001.LRF", road(5, (64, 48)), format="mp4")
    (tmp_path / "day.ffconcat").write_text(f"ffconcat version 1.0\nfile {listed}\n")
    (video,) = Checker(cache).check_distinct(find_recordings(tmp_path))
    assert video.width == 128


def check(path, cache, **options):
    warnings = []
    video = Checker(cache, warn=warnings.append, **options).check(Recording(path), "road")
    return video, "\n".join(warnings)


def test_a_second_video_track_is_named(tmp_path, cache):
    with av.open(str(path := tmp_path / "dash.mp4"), "w") as file:
        tracks = [(file.add_stream("mpeg4", 15), road(9, size)) for size in ((64, 48), (128, 96))]
        for stream, pictures in tracks:
            stream.height, stream.width = pictures[0].shape[:2]
        for stream, pictures in tracks:
            for picture in pictures:
                file.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(picture))))
            file.mux(stream.encode())
    for _ in ("decoded", "remembered"):
        video, warnings = check(path, cache)
        assert video.width == 64 and "2 video tracks (64x48, 128x96)" in warnings


def test_a_files_own_rate_wins_with_a_warning_unless_it_is_overruled(tmp_path, cache):
    path = film(tmp_path / "road.mp4", road(40), times=[*range(20), *range(35, 55)])
    video, warnings = check(path, cache, fps=12)
    assert video.fps == 15 and "videos.force_fps=true" in warnings
    forced, warnings = check(path, cache, fps=12, force_fps=True)
    assert (forced.fps, forced.breaks, forced.content_key) == (12, (20,), video.content_key)
    assert re.search(r"1\.[23] s is missing", warnings)  # 15 frames
    assert "videos.fps" not in warnings + check(path, cache, fps=15.1)[1]


def test_colours_that_ffmpeg_cannot_convert_are_refused_by_name(tmp_path, cache):
    path = film(tmp_path / "road.mp4", road(5), **{"x264-params": "colormatrix=YCgCo"})
    with pytest.raises(InputError, match=r"road\.mp4 has colours .* matrix YCgCo"):
        check(path, cache)
