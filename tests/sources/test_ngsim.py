import io
import random
import subprocess
import sys
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from pipeline.errors import InputError
from pipeline.sources import ngsim
from pipeline.sources.download.http import Unreachable
from pipeline.sources.ngsim import describe_video, fetch_video
from tests.sources.portal import Faults, Portal, closed_port_url, make_archive

NAME, OTHER = "sb-camera8-0805am-0820am", "sb-camera5-0820am-0835am"
# Half of it compresses, so that packed and unpacked offsets differ.
VIDEO = random.Random(0).randbytes(600_000) + bytes(600_000)
VIDEOS = {OTHER: random.Random(1).randbytes(400_000), NAME: VIDEO}


@pytest.fixture
def archives():
    with Portal(VIDEOS) as portal:
        yield portal


@pytest.fixture(params=["archive", "attachment"])
def portal(request):
    with Portal(VIDEOS, attachments=request.param == "attachment") as portal:
        yield portal


def stored(cache):
    return sorted(p.name for p in cache.rglob("*") if p.is_file() and p.suffix != ".lock")


def interrupt(portal, cache):
    portal.faults.budget = 400_000
    with pytest.raises(InputError, match="what has been downloaded is kept"):
        fetch_video(NAME, cache, portal.url)
    assert f"{NAME}.avi" not in stored(cache)
    portal.faults.budget = None
    portal.log.clear()


def test_only_the_wanted_video_is_fetched_and_only_once(portal, cache):
    plan = describe_video(NAME, cache, portal.url)
    assert (plan.stored_bytes, plan.cached) == (len(VIDEO), None)
    assert portal.bytes_served < 5_000 and not cache.exists()

    path = fetch_video(NAME, cache, portal.url + "/")
    assert path.read_bytes() == VIDEO and stored(cache) == [f"{NAME}.avi"]
    assert 0 < portal.bytes_served - plan.bytes < 10_000
    assert plan.bytes == len(VIDEO) if portal.attachments else plan.bytes < 610_000

    assert fetch_video(NAME, cache, closed_port_url()) == path
    plan = describe_video(NAME, cache, closed_port_url())
    assert (plan.bytes, plan.stored_bytes, plan.cached) == (0, len(VIDEO), path)


def test_the_test_archive_is_zip64(archives):
    assert b"PK\6\6" in archives.files[archives.archive_name(NAME)][-200:]


def test_resets_and_hang_ups_are_ridden_out(portal, cache, caplog):
    portal.faults = Faults(reset_after=250_000, hang_ups=2)
    assert fetch_video(NAME, cache, portal.url).read_bytes() == VIDEO
    assert "the connection broke" in caplog.text


def test_a_later_run_resumes(portal, cache):
    whole = describe_video(NAME, cache, portal.url).bytes
    interrupt(portal, cache)
    assert describe_video(NAME, cache, portal.url).bytes < whole - 300_000
    assert fetch_video(NAME, cache, portal.url).read_bytes() == VIDEO
    assert portal.bytes_served < whole - 300_000
    assert stored(cache) == [f"{NAME}.avi"]


def test_a_killed_run_leaves_no_lock_and_is_resumed(archives, cache):
    archives.faults.stall_after = 400_000
    code = (
        "import pathlib, sys; from pipeline.sources.ngsim import fetch_video;"
        "fetch_video(sys.argv[1], pathlib.Path(sys.argv[2]), sys.argv[3])"
    )
    part = cache / "downloads" / "ngsim" / f"{NAME}.avi.part"
    with subprocess.Popen([sys.executable, "-c", code, NAME, cache, archives.url]) as run:
        while run.poll() is None and not (part.exists() and part.stat().st_size > 300_000):
            time.sleep(0.02)
        run.kill()
    archives.faults = Faults()
    archives.log.clear()
    assert fetch_video(NAME, cache, archives.url).read_bytes() == VIDEO
    assert 0 < archives.bytes_served < 310_000


def test_a_part_of_a_file_that_has_since_changed_is_dropped(portal, cache):
    interrupt(portal, cache)
    changed = b"new" + VIDEO[3:]
    with Portal({NAME: changed}, attachments=portal.attachments) as later:
        portal.files = later.files
    assert fetch_video(NAME, cache, portal.url).read_bytes() == changed


def test_a_damaged_part_is_fetched_again(archives, cache, caplog):
    interrupt(archives, cache)
    (part,) = cache.rglob("*.part")
    part.write_bytes(bytes(part.stat().st_size))
    assert fetch_video(NAME, cache, archives.url).read_bytes() == VIDEO
    assert "Restarting" in caplog.text


def test_runs_that_share_a_cache_download_once(archives, cache):
    with ThreadPoolExecutor(3) as runs:
        found = runs.map(lambda _: fetch_video(NAME, cache, archives.url).read_bytes(), range(3))
        assert list(found) == [VIDEO] * 3
    assert archives.bytes_served < 620_000


def test_without_ranges_one_archive_serves_all_its_videos(archives, cache, caplog):
    archives.faults.ignore_range = True
    size = len(archives.files[archives.archive_name(NAME)])
    assert describe_video(NAME, cache, archives.url).bytes == size
    assert fetch_video(NAME, cache, archives.url).read_bytes() == VIDEO
    assert "ignores range requests" in caplog.text
    assert describe_video(OTHER, cache, closed_port_url()).bytes == 0
    assert fetch_video(OTHER, cache, closed_port_url()).read_bytes() == VIDEOS[OTHER]


def test_a_server_that_stops_honouring_ranges(portal, cache):
    interrupt(portal, cache)
    portal.faults.ignore_range = True
    assert fetch_video(NAME, cache, portal.url).read_bytes() == VIDEO
    assert not [name for name in stored(cache) if ".part" in name]


def test_an_error_page_is_not_kept(portal, cache):
    portal.faults.error_page = True
    with pytest.raises(InputError, match="sent a web page"):
        fetch_video(NAME, cache, portal.url)
    assert stored(cache) == []


def test_a_wrong_crc_is_refused(archives, cache):
    archive = bytearray(make_archive({f"{NAME}.avi": VIDEO}, zipfile.ZIP_STORED))
    archives.files[archives.archive_name(NAME)] = archive
    archive[5000] ^= 1
    with pytest.raises(InputError, match=f"{NAME}.avi from .* CRC-32"):
        fetch_video(NAME, cache, archives.url)
    assert stored(cache) == []
    archive[5000] ^= 1
    assert fetch_video(NAME, cache, archives.url).read_bytes() == VIDEO


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (make_archive({f"../../../{NAME}.avi": b"x"}), "points outside"),
        (make_archive({f"..\\{NAME}.avi": b"x"}), "points outside"),
        (make_archive({f"/{NAME}.avi": b"x"}), "points outside"),
        (make_archive({f"{NAME}-processed.avi": b"x"}), f"holds no {NAME}.avi"),
        (make_archive({f"a/{NAME}.avi": b"x", f"b/{NAME}.avi": b"y"}), "2 different files"),
        (make_archive({f"{NAME}.avi": b"x"}, zipfile.ZIP_BZIP2), "another method"),
        (make_archive({f"{NAME}.avi": b"x"})[:-40], "not a readable ZIP"),
        (b"PK", "not a readable ZIP"),
    ],
    ids=["up", "up-windows", "absolute", "absent", "twice", "bzip2", "cut", "tiny"],
)
def test_bad_archives_are_refused(archives, tmp_path, cache, archive, cause):
    archives.files[archives.archive_name(NAME)] = archive
    with pytest.raises(InputError, match=cause):
        fetch_video(NAME, cache, archives.url)
    assert stored(tmp_path) == []


@pytest.mark.parametrize("error_in_size", [0, -1000, 1000])
def test_a_member_that_does_not_unpack_as_listed_is_refused(archives, cache, error_in_size):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as writer:
        writer.writestr(f"{NAME}.avi", VIDEO)
        writer.infolist()[0].file_size += error_in_size
    archive = bytearray(packed.getvalue())
    if not error_in_size:
        archive[30 + len(f"{NAME}.avi")] = 0xFF  # no kind of deflated block
    archives.files[archives.archive_name(NAME)] = archive
    with pytest.raises(InputError, match=r"damaged or is another file: it .*unpack"):
        fetch_video(NAME, cache, archives.url)
    assert stored(cache) == []


def test_a_portal_that_is_none(archives, cache):
    archives.files["api/views/4qzi-thur.json"] = b"[1, 2]"
    with pytest.raises(InputError, match=r"Check videos\.portal"):
        fetch_video(NAME, cache, archives.url)


@pytest.mark.parametrize("action", [fetch_video, describe_video])
def test_no_network(cache, action):
    with pytest.raises(Unreachable, match=r"Cannot reach http://127.*refused"):
        action(NAME, cache, closed_port_url())


def test_names():
    ngsim.check_names(ngsim.PAPER_VIDEOS)
    assert len(ngsim.SITE_OF) == 7 * 3 + 8 * 3 + 8 * 2 + 5 * 2
    for names, cause in (
        ([f"{NAME}.avi"], f"closest is {NAME}"),
        ([NAME] * 2, "twice"),
        ([], "empty"),
    ):
        with pytest.raises(InputError, match=cause):
            ngsim.check_names(names)


def test_a_random_choice_is_seeded_and_spread_over_the_sites():
    chosen = ngsim.choose_videos(8, seed=1)
    assert list(Counter(ngsim.SITE_OF[name] for name in chosen).values()) == [2] * 4
    assert chosen == ngsim.choose_videos(8, seed=1) != ngsim.choose_videos(8, seed=2)
    assert set(chosen) < set(ngsim.choose_videos(9, seed=1))
    assert ngsim.choose_videos(71, seed=0) == sorted(ngsim.SITE_OF)
    with pytest.raises(InputError, match="1 to 71"):
        ngsim.choose_videos(72, seed=0)
