import hashlib
import os
import random
import subprocess
import sys
import time
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from pipeline.errors import InputError
from pipeline.sources import published
from pipeline.sources.download import http
from pipeline.sources.hub import fetch_hub_model
from pipeline.sources.weights import describe_weights, fetch_weights
from tests.sources.portal import Faults, Portal, closed_port_url

FILE = "yolov8x.pt"
WEIGHTS = random.Random(0).randbytes(500_000)
SHA256 = hashlib.sha256(WEIGHTS).hexdigest()


@pytest.fixture
def mirror():
    with Portal(files={FILE: WEIGHTS}) as portal:
        yield portal


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(http, "time", SimpleNamespace(sleep=taken.append))
    return taken


def fetch(url, cache, sha256=SHA256):
    return fetch_weights(FILE, cache, url=f"{url}/{FILE}", sha256=sha256)


def test_weights_are_fetched_once(mirror, cache):
    plan = describe_weights(FILE, cache, url=f"{mirror.url}/{FILE}", sha256=SHA256)
    assert (plan.bytes, plan.stored_bytes, plan.cached) == (500_000, 500_000, None)
    path = fetch(mirror.url, cache, SHA256.upper())
    assert path.name == FILE and path.read_bytes() == WEIGHTS
    assert fetch(closed_port_url(), cache) == path
    assert describe_weights(FILE, cache, url=closed_port_url(), sha256=SHA256).cached == path


def test_a_mirror_is_held_to_the_published_checksum(mirror, cache):
    with pytest.raises(InputError, match=f"SHA-256 is {SHA256}, not 3df4ada6"):
        fetch(mirror.url, cache, sha256=None)
    assert [path.suffix for path in cache.rglob(f"{FILE}*")] in ([], [".lock"])


def test_a_cached_file_that_has_rotted_is_replaced(mirror, cache, caplog):
    fetch(mirror.url, cache).write_bytes(b"rot")
    assert fetch(mirror.url, cache).read_bytes() == WEIGHTS
    assert "fails its SHA-256" in caplog.text


def test_a_download_resumes_from_another_mirror(mirror, cache):
    mirror.faults.budget = 300_000
    with pytest.raises(InputError, match="Gave up"):
        fetch(mirror.url, cache)
    with Portal(files={FILE: WEIGHTS}) as other:
        assert fetch(other.url, cache).read_bytes() == WEIGHTS
        assert other.bytes_served < 250_000


def test_a_server_with_neither_ranges_nor_a_length(mirror, cache):
    mirror.faults = Faults(ignore_range=True, hide_length=True)
    assert describe_weights(FILE, cache, url=f"{mirror.url}/{FILE}").bytes is None
    assert fetch(mirror.url, cache).read_bytes() == WEIGHTS


def test_a_range_is_cut_out_of_an_answer_that_ignores_it(mirror):
    file = http.look_up(f"{mirror.url}/{FILE}")
    mirror.faults.ignore_range = True
    assert b"".join(file.chunks(70_001, 200_003)) == WEIGHTS[70_001:200_003]


def test_a_file_that_changes_under_way_is_not_spliced(mirror):
    file = http.look_up(f"{mirror.url}/{FILE}")
    mirror.files[FILE] = WEIGHTS[::-1]
    with pytest.raises(InputError, match="changed on the server"):
        next(file.chunks(1000))


def test_a_stalled_transfer_is_taken_up_again(mirror, cache, monkeypatch):
    monkeypatch.setattr(http, "READ_SECONDS", 0.5)
    mirror.faults.stall_after = 400_000
    assert fetch(mirror.url, cache).read_bytes() == WEIGHTS
    assert mirror.log[-1].start > 300_000


@pytest.mark.parametrize(
    ("status", "header", "pause"), [(429, "7", 7), (503, None, 0), (429, "?", 0)]
)
def test_a_busy_server_is_given_its_time(mirror, cache, pauses, status, header, pause):
    mirror.faults = Faults(busy=2, busy_status=status, retry_after=header)
    assert fetch(mirror.url, cache).read_bytes() == WEIGHTS
    assert pauses == [pause, pause]


def test_retry_after_as_a_date(mirror, cache, pauses):
    mirror.faults = Faults(busy=1, retry_after=formatdate(time.time() + 600, usegmt=True))
    fetch(mirror.url, cache)
    assert pauses == [pytest.approx(600, abs=100)]


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (Faults(busy=99), "after 4 tries: the server answered 429"),
        (Faults(busy=1, retry_after="7200"), "pause of 120 minutes"),
        (Faults(busy=1, busy_status=404), "answered 404"),
        (Faults(error_page=True), "sent a web page"),
    ],
)
def test_hopeless_servers_get_one_message(mirror, cache, faults, cause):
    mirror.faults = faults
    with pytest.raises(InputError, match=f"{FILE}.*{cause}"):
        fetch(mirror.url, cache)


def test_no_network_is_not_waited_for(cache, pauses):
    with pytest.raises(http.Unreachable):
        fetch(closed_port_url(), cache)
    assert pauses == []


def test_a_write_that_fails_keeps_the_part(mirror, cache):
    code = """if True:
        import pathlib, resource, sys
        from pipeline.sources.weights import fetch_weights
        name, cache, url, sha256 = sys.argv[1:]
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
        fetch_weights(name, pathlib.Path(cache), url=url, sha256=sha256)"""
    command = [sys.executable, "-c", code, FILE, cache, f"{mirror.url}/{FILE}", SHA256]
    message = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "InputError: Cannot write" in message and FILE in message
    assert fetch(mirror.url, cache).read_bytes() == WEIGHTS
    assert mirror.log[-1].start == 300_000


def test_too_little_room_is_noticed_first(mirror, cache, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(InputError, match="Make room"):
        fetch(mirror.url, cache)
    assert mirror.bytes_served < 1000


@pytest.mark.parametrize(
    ("name", "url", "sha256", "cause"),
    [
        ("mine.pt", None, None, "No download is known"),
        (FILE, "127.0.0.1/x", "abc", "64 hex digits"),
        ("../mine.pt", "127.0.0.1/x", SHA256, "plain file name"),
        (FILE, "no-scheme", SHA256, "Check the address"),
    ],
)
def test_bad_settings(cache, name, url, sha256, cause):
    with pytest.raises(InputError, match=cause):
        fetch_weights(name, cache, url=url, sha256=sha256)


def test_published_curves(reference, cache):
    files = {name: reference / "curves" / name for name in published.SHA256}
    with Portal(files=files) as mirror:
        plans = published.describe_published(cache, mirror.url)
        folder = published.fetch_published(cache, mirror.url)
    assert [plan.bytes for plan in plans] == [path.stat().st_size for path in files.values()]
    assert all((folder / name).read_bytes() == path.read_bytes() for name, path in files.items())
    assert published.fetch_published(cache, closed_port_url()) == folder


def test_other_curves_than_the_published_ones_are_refused(cache):
    files = dict.fromkeys(published.SHA256, b"k,loss\n1,0.5\n")
    with Portal(files=files) as mirror, pytest.raises(InputError, match="SHA-256"):
        published.fetch_published(cache, mirror.url)


def test_a_model_folder_is_hashed_by_what_gets_loaded(tmp_path):
    (tmp_path / "config.json").write_text("{}")
    (tmp_path / "pytorch_model.bin").write_text("a pickle")
    with pytest.raises(InputError, match="safetensors"):
        fetch_hub_model(str(tmp_path))
    (tmp_path / "model.safetensors").write_text("weights")
    folder, digest = fetch_hub_model(str(tmp_path))
    (tmp_path / "README.md").write_text("notes")
    assert fetch_hub_model(str(tmp_path)) == (folder, digest) and folder == tmp_path
    (tmp_path / "model.safetensors").write_text("other weights")
    assert fetch_hub_model(str(tmp_path))[1] != digest


def test_a_hub_model_needs_the_network_only_until_it_is_cached(tmp_path):
    pytest.importorskip("huggingface_hub")
    code = "from pipeline.sources.hub import *; print(fetch_hub_model('some/model')[0])"
    offline = {"HF_ENDPOINT": closed_port_url(), "HF_HUB_CACHE": str(tmp_path)}

    def run():
        command = [sys.executable, "-c", code]
        return subprocess.run(command, env=os.environ | offline, capture_output=True, text=True)

    assert "Unreachable: Cannot reach the Hugging Face Hub" in run().stderr.splitlines()[-1]
    repository, commit = tmp_path / "models--some--model", "a" * 40
    snapshot = repository / "snapshots" / commit
    names = "config.json", "preprocessor_config.json", "model.safetensors"
    for file in repository / "refs/main", *(snapshot / name for name in names):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(commit)
    assert run().stdout.strip() == str(snapshot)
