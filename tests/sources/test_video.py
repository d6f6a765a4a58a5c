import json
import os
import struct
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.sources import video as video_module
from pipeline.sources.video import FrameReader, Video, probe, warn_of_mixed_rates
from tests.sources.clips import number_of, write_clip

FORMATS = [
    ("avi", "XVID"),
    ("avi", "MJPG"),
    ("mp4", "mp4v"),
    ("mkv", "mp4v"),
    ("webm", "VP80"),
    ("mpg", "MPG2"),
    ("ts", "MPG2"),
    ("flv", "FLV1"),
    ("wmv", "WMV2"),
]


def cut(path, share=0.6):
    os.truncate(path, int(path.stat().st_size * share))
    return path


def python(code, *arguments, **environment):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("OPENCV")}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, env=clean | environment, capture_output=True, text=True)


@pytest.mark.parametrize(("suffix", "codec"), FORMATS)
def test_every_read_starts_on_its_exact_frame(tmp_path, cache, suffix, codec):
    path = write_clip(tmp_path / f"clip.{suffix}", codec=codec, fps=25)
    video = probe(path, "clip", cache)
    assert (video.frames, video.width, video.height) == (60, 64, 48)
    assert video.fps == pytest.approx(25)
    with FrameReader(path) as reader:
        for span in (37, 41), (41, 60, 7), (55, 56), (13, 15), (0, 2), (59, 60), (5, 5):
            assert [number_of(frame) for frame in reader.read(*span)] == list(range(*span))


def test_frames_are_rgb(tmp_path):
    with FrameReader(write_clip(tmp_path / "clip.mp4")) as reader:
        assert next(reader.read(0, 1))[36, 8] == pytest.approx((255, 0, 0), abs=20)


def test_moving_forward_opens_the_file_once(tmp_path, monkeypatch):
    opened, capture = [], video_module.Capture
    monkeypatch.setattr(video_module, "Capture", lambda p: opened.append(p) or capture(p))
    with FrameReader(write_clip(tmp_path / "clip.mp4")) as reader:
        assert sum(len(list(reader.read(start, start + 5))) for start in (0, 5, 30)) == 15
    assert len(opened) == 1


def test_interleaved_reads_keep_their_own_places(tmp_path):
    with FrameReader(write_clip(tmp_path / "clip.mp4")) as reader:
        pairs = zip(reader.read(20, 23), reader.read(3, 6), strict=True)
        assert [(number_of(a), number_of(b)) for a, b in pairs] == [(20, 3), (21, 4), (22, 5)]


def test_reading_past_the_end_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"frame 60 of .*clip.mp4: only 60 frames"):
        list(FrameReader(write_clip(tmp_path / "clip.mp4")).read(58, 62))


@pytest.mark.parametrize(("size", "grey"), [((64, 48), True), ((67, 45), False)])
def test_grey_or_odd_sized_frames(tmp_path, cache, size, grey):
    video = probe(write_clip(tmp_path / "a.avi", 9, "MJPG", size, grey=grey), "a", cache)
    with FrameReader(video.path) as reader:
        (frame,) = reader.read(7, 8)
    assert frame.shape == (video.height, video.width, 3) == (size[1], size[0], 3)
    assert number_of(frame) == 7


def test_uncompressed_frames_that_are_both_grey_and_odd(tmp_path, cache):
    pictures = np.random.default_rng(0).integers(0, 256, (3, 45, 67), dtype=np.uint8)
    frames = b"".join(b"FRAME\n" + picture.tobytes() for picture in pictures)
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W67 H45 F10:1 Cmono\n" + frames)
    with FrameReader(probe(tmp_path / "a.y4m", "a", cache).path) as reader:
        np.testing.assert_array_equal(list(reader.read(0, 3)), np.stack([pictures] * 3, axis=-1))


@pytest.mark.parametrize("name", ["my café $HOME.MP4", "12:30 %03d.mp4", "-i.mp4", "caf\udce9.mp4"])
def test_awkward_paths(tmp_path, cache, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    path = write_clip(tmp_path / "plain.mp4", 9).rename(name)
    video = probe(path, "clip", cache)
    assert video.frames == 9
    assert Video.from_json(json.loads(json.dumps(video.to_json()))) == video


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mp4", b"", "is empty"),
        ("a.avi", b"<html>Not found</html>", "is not a video"),
        ("a.txt", b"Notes on the cameras.\n" * 400, "is not a video"),
        ("a.mp4", None, "No such file"),
    ],
    ids=["empty", "page", "text", "missing"],
)
def test_what_is_no_video_is_refused_by_name(tmp_path, cache, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        probe(tmp_path / name, "a", cache, allow_truncated=True)


@pytest.mark.parametrize(
    ("suffix", "codec"), [f for f in FORMATS if f[0] not in ("mp4", "mpg", "ts")]
)
def test_a_cut_video_is_refused_unless_allowed(tmp_path, cache, caplog, suffix, codec):
    path = cut(write_clip(tmp_path / f"clip.{suffix}", codec=codec))
    frames = probe(path, "clip", cache, allow_truncated=True).frames
    assert 5 < frames < 50 and "cut short" in caplog.text
    with pytest.raises(InputError, match=f"{frames} frames decode.*videos.allow_truncated=true"):
        probe(path, "clip", cache)
    with FrameReader(path) as reader:
        numbers = [number_of(frame) for frame in reader.read(0, frames)]
    assert numbers[:-1] == list(range(frames - 1))


@pytest.mark.parametrize("suffix", ["avi", "mkv"])
def test_a_copy_that_ends_in_zeros_is_refused(tmp_path, cache, suffix):
    path = write_clip(tmp_path / f"clip.{suffix}")
    size = path.stat().st_size
    os.truncate(cut(path), size)
    with pytest.raises(InputError, match="of the 60 in its header"):
        probe(path, "clip", cache)


def test_an_mp4_without_its_index_is_called_cut_short(tmp_path, cache):
    with pytest.raises(InputError, match="cut short, and no frame of it decodes"):
        probe(cut(write_clip(tmp_path / "clip.mp4")), "clip", cache, allow_truncated=True)


def test_a_duration_longer_than_the_pictures_is_no_alarm(tmp_path, cache):
    """As when the sound runs on: Matroska has no frame count, so OpenCV guesses from this."""
    path = write_clip(tmp_path / "clip.mkv")
    content, duration = path.read_bytes(), b"\x44\x89\x88" + struct.pack(">d", 6000)
    assert duration in content
    path.write_bytes(content.replace(duration, duration[:3] + struct.pack(">d", 9000)))
    assert probe(path, "clip", cache).frames == 60


def test_an_avi_that_was_written_to_a_pipe_is_no_alarm(tmp_path, cache):
    path = write_clip(tmp_path / "clip.avi")
    content = bytearray(path.read_bytes())
    content[4:8] = b"\xff" * 4
    struct.pack_into("<I", content, content.index(b"strh") + 40, 1 << 30)
    path.write_bytes(content)
    assert probe(path, "clip", cache).frames == 60


def test_a_probe_is_remembered_by_content(tmp_path, cache, monkeypatch):
    first = probe(write_clip(tmp_path / "a.mp4", 20), "a", cache)
    moved = first.path.rename(tmp_path / "b.mp4")
    with monkeypatch.context() as patch:
        patch.delattr(video_module, "Capture")
        assert probe(moved, "b", cache) == replace(first, name="b", path=moved)
    assert probe(write_clip(moved, 30), "b", cache).frames == 30


def test_a_damaged_record_is_redone_and_a_newer_one_refused(tmp_path, cache):
    video = probe(write_clip(tmp_path / "a.mp4", 20), "a", cache)
    (record,) = (cache / "probes").iterdir()
    record.write_text('{"format": 1, "sc')
    assert probe(video.path, "a", cache) == video
    record.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer aoi-curves"):
        probe(video.path, "a", cache)


def test_only_really_different_frame_rates_get_a_warning(tmp_path, cache, caplog):
    slow, nearly, fast = (
        probe(write_clip(tmp_path / f"{fps}.avi", 9, fps=fps), f"at-{fps}", cache)
        for fps in (10, 10.01, 25)
    )
    warn_of_mixed_rates([slow, nearly])
    assert not caplog.text
    warn_of_mixed_rates([fast, slow, nearly])
    assert "10 a second (at-10) to 25 (at-25)" in caplog.text


def test_the_decoder_stays_quiet(tmp_path):
    cut(write_clip(tmp_path / "a.avi")), cut(write_clip(tmp_path / "b.mp4"))
    code = """if True:
        import pathlib, sys
        from pipeline.sources.video import count_frames
        print([count_frames(path) > 0 for path in sorted(pathlib.Path(sys.argv[1]).iterdir())])"""
    result = python(code, tmp_path)
    assert (result.stdout, result.stderr) == ("[True, False]\n", "")


def test_opencv_without_libgl_says_what_to_install(tmp_path):
    (tmp_path / "libGL.so.1").touch()  # The loader finds this first, and cannot use it.
    code = "from pipeline.opencv import import_cv2; import_cv2()"
    result = python(code, LD_LIBRARY_PATH=str(tmp_path))
    if result.returncode == 0:
        pytest.skip("this build of OpenCV does not need libGL")
    message = result.stderr.splitlines()[-1]
    assert "InputError" in message and "libGL.so.1" in message
    assert "apt-get install libgl1" in message and "opencv-python-headless" in message
