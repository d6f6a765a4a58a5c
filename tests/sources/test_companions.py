"""Playlists, concat lists, proxies and copies: each recording counts once, and only from files."""

import shutil
import socket

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.sources.decoding.checking import Checker
from pipeline.sources.finding.watching import stamp_of_unwatched, unwatched_files, watched_path
from pipeline.sources.local import find_recordings
from pipeline.sources.video import FrameReader, is_video, probe
from tests.sources.filming import film, playlist, road, straight_decode


def videos_in(path, cache):
    warnings = []
    recordings = find_recordings(path, warn=warnings.append)
    return Checker(cache, warn=warnings.append).check_distinct(recordings), "\n".join(warnings)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "footage").mkdir()
    return tmp_path / "footage"


@pytest.fixture
def listener():
    """An address on loopback, at which no connection may have arrived by the end."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    "muxer",
    [{}, {"hls_segment_type": "fmp4"}, {"hls_flags": "single_file"}, {"hls_flags": "omit_endlist"}],
    ids=["ts", "fmp4", "byte ranges", "unfinished"],
)
def test_a_playlist_and_its_segments_are_one_video(folder, cache, muxer):
    playlist(folder / "index.m3u8", road(150), **muxer)
    (video,), warnings = videos_in(folder, cache)
    assert (video.name, video.frames, video.breaks, warnings) == ("index", 150, (), "")
    assert sorted(video.files) == sorted(folder.iterdir())
    truth, numbers = straight_decode(film(folder / "a.mp4", road(150))), [149, 31, 100, 0, 60]
    for number, frame in zip(numbers, FrameReader(video).read_frames(numbers), strict=True):
        assert np.array_equal(frame, truth[number])


@pytest.mark.parametrize("name", ["a b's #1?", "50%20 café", 'the "north" cam'])
def test_lists_in_awkward_places(tmp_path, cache, name):
    playlist(tmp_path / "a/index.m3u8", road(60), hls_segment_type="fmp4")
    film(tmp_path / "a/a.mp4", road(30))
    (tmp_path / "a/list.txt").write_text("file a.mp4\nfile 'a.mp4'\n")
    folder = (tmp_path / "a").rename(tmp_path / name)
    assert [probe(folder / n, "a", cache).frames for n in ("index.m3u8", "list.txt")] == [60, 60]


def test_the_segments_key_the_cache(folder, cache):
    path = playlist(folder / "index.m3u8", road(90))
    before, text = probe(path, "a", cache), path.read_bytes()
    playlist(path, road([0] * 90))
    assert path.read_bytes() == text
    assert before.sha256 != before.current_sha256() == probe(path, "a", cache).sha256


def test_a_master_playlist_plays_its_best_quality_and_a_second_list_is_passed_over(folder, cache):
    playlist(folder / "low/index.m3u8", road(60, (64, 48)))
    shutil.copy(playlist(folder / "high/index.m3u8", road(60)), folder / "high/old.m3u8")
    variants = [
        f"#EXT-X-STREAM-INF:BANDWIDTH={n}\n{q}/index.m3u8\n" for n, q in enumerate(["low", "high"])
    ]
    (folder / "cam.m3u8").write_text("#EXTM3U\n" + "".join(variants))
    (video,), warnings = videos_in(folder, cache)
    assert (video.name, video.frames, video.width) == ("cam", 60, 128)
    assert "old.m3u8: it repeats files of" in warnings and "index.m3u8" not in warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_concat_list(folder, cache, encoding):
    parts = [film(folder / f"it's {n}.mp4", road(range(60 * n, 60 * n + 60))) for n in (0, 1)]
    lines = "# the morning\r\nfile 'it'\\''s 0.mp4'\r\nfile 'it'\\''s 1.mp4'\r\n"
    (folder / "day.txt").write_bytes(f"ffconcat version 1.0\r\n{lines}".encode(encoding))
    (video,), warnings = videos_in(folder, cache)
    assert (video.frames, video.files[1:], warnings) == (120, parts, "")
    assert np.array_equal(next(FrameReader(video).read(110, 111)), straight_decode(parts[1])[50])

    (folder / "day.txt").write_bytes(lines.encode(encoding))
    assert [video.frames for video in videos_in(folder, cache)[0]] == [60, 60]
    assert [video.frames for video in videos_in(folder / "day.txt", cache)[0]] == [120]


def test_a_listed_file_that_is_cut_short_or_missing_is_named(folder, cache):
    parts = [film(folder / f"{n}.mkv", road(60, seed=n)) for n in (0, 1)]
    (folder / "day.ffconcat").write_text("ffconcat version 1.0\nfile 0.mkv\nfile 1.mkv\n")
    parts[1].write_bytes(parts[1].read_bytes()[:-1500])
    with pytest.raises(InputError, match=r"cut short or damaged in 1\.mkv"):
        videos_in(folder, cache)
    parts[1].unlink()
    with pytest.raises(InputError, match=r"names 1\.mkv, which is missing"):
        videos_in(folder, cache)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlist\n", "names itself"),
        ("ffconcat version 1.0\nfile list\n", "names another list"),
        ("ffconcat version 1.0\n", "names no file"),
        ("ffconcat version 1.0\noption safe 0\n", "Cannot read the line `option safe 0`"),
    ],
)
def test_a_list_that_cannot_be_played(folder, cache, text, cause):
    (folder / "list").write_text(text)
    with pytest.raises(InputError, match=cause):
        probe(folder / "list", "a", cache)


HLS = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n"
ADDRESSES = {
    "segment.m3u8": HLS + "#EXTINF:2,\nhttp://HOST/a.ts\n#EXT-X-ENDLIST\n",
    "key.m3u8": HLS + '#EXT-X-KEY:METHOD=AES-128,URI="http://HOST/k"\n#EXTINF:2,\ncam.ts\n',
    "master.m3u8": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhttp://HOST/a.m3u8\n",
    "disguised.mp4": HLS + "#EXTINF:2,\nhttp://HOST/a.ts\n#EXT-X-ENDLIST\n",
    "list.ffconcat": "ffconcat version 1.0\nfile 'tcp://HOST'\n",
    "camera.m3u": "#EXTM3U\n#EXTINF:-1,Camera\nrtsp://HOST/live\n",
    "camera.mpd": (
        '<MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" type="static"><Period>'
        '<AdaptationSet mimeType="video/mp4"><Representation id="1" bandwidth="1">'
        "<BaseURL>http://HOST/a.mp4</BaseURL></Representation></AdaptationSet></Period></MPD>"
    ),
}


@pytest.mark.parametrize("name", ADDRESSES)
def test_no_network_address_is_opened(folder, cache, listener, name):
    film(folder / "cam.ts", road(30))
    (folder / name).write_text(ADDRESSES[name].replace("HOST", listener))
    (video,), warnings = videos_in(folder, cache)
    assert video.name == "cam" and name in warnings
    for read in lambda p: probe(p, "a", cache), lambda p: next(FrameReader(p).read(0, 1)):
        with pytest.raises(InputError, match=r"network address|not a video|only 0 frames"):
            read(folder / name)


@pytest.mark.parametrize(
    ("original", "proxy"),
    [
        ("GX010001.MP4", "GL010001.LRV"),
        ("GOPR0001.MP4", "GOPR0001.LRV"),
        ("DJI_0001.MP4", "DJI_0001.LRF"),
        ("VID_20240101_120000_00_001.insv", "LRV_20240101_120000_11_001.insv"),
        ("CLIP/C0001.MP4", "SUB/C0001S03.MP4"),
        ("A001.mov", "Proxy/A001.mp4"),
        ("north.mp4", "Proxies/north_Proxy.mov"),
        ("north.mp4", "north.mp4.gif"),
    ],
)
def test_a_proxy_is_passed_over_unless_it_is_all_there_is(folder, cache, original, proxy):
    film(folder / original, road(5), format="mp4")
    film(folder / proxy, road(5, (64, 48)), format="mp4")
    (video,), warnings = videos_in(folder, cache)
    assert video.path == folder / original and f"proxy or preview: {proxy}" in warnings
    video.path.unlink()
    assert [video.path for video in videos_in(folder, cache)[0]] == [folder / proxy]


def test_thumbnails_are_listed(folder, cache):
    film(folder / "GX010001.MP4", road(5))
    thumbnail = film(folder / "GX010001.THM", road(1), "mjpeg", format="mjpeg")
    film(folder / "@eaDir/GX010001.MP4/SYNOPHOTO_FILM_M.mp4", road(5, (64, 48)))
    (_,), warnings = videos_in(folder, cache)
    assert not is_video(thumbnail) and "@eaDir, GX010001.THM" in warnings


def test_a_copy_counts_once_and_the_same_footage_in_another_form_is_warned_of(folder, cache):
    shutil.copy(film(folder / "a.mp4", road(300)), folder / "b.mp4")
    film(folder / "other.mp4", road(300, seed=1))
    videos, warnings = videos_in(folder, cache)
    assert [video.name for video in videos] == ["a", "other"]
    assert warnings == f"Passed over {folder}/b.mp4: it is a copy of {folder}/a.mp4."
    film(folder / "small.avi", road(300, (96, 72)), "xvid")
    film(folder / "whole.mp4", road(90, seed=2), qp="0")
    film(folder / "piece.mp4", road(range(10, 90), seed=2), qp="0")
    assert "counts twice: small in a, piece in whole." in videos_in(folder, cache)[1]


def test_what_dvc_watches(folder, tmp_path, monkeypatch):
    path = playlist(folder / "index.m3u8", road(60))
    assert watched_path(path) == folder and stamp_of_unwatched(path) == 0

    outside = film(tmp_path / "disk/a.mp4", road(5))
    (folder / "day.ffconcat").write_text(f"ffconcat version 1.0\nfile '{outside}'\n")
    linked = film(tmp_path / "other disk/b.mp4", road(5))
    (folder / "linked").symlink_to(linked.parent)
    assert unwatched_files(folder) == [folder / "linked/b.mp4", outside]
    stamp = stamp_of_unwatched(folder)
    film(outside, road(6))
    assert stamp_of_unwatched(folder) not in (0, stamp)

    monkeypatch.chdir(folder)  # DVC cannot watch a folder that holds the study's own outputs.
    assert watched_path(path) == path and len(unwatched_files(path)) == 2
