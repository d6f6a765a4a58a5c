"""Models from a stand-in for the Hugging Face Hub, which HF_ENDPOINT names as a mirror."""

import hashlib
import json
import os
import random
import subprocess
import sys
from urllib.parse import urlsplit

import pytest

from benchmarks.models import CONF
from pipeline.project.compose import compose_params
from pipeline.sources import weights
from pipeline.study.models import describe_model, fetch_model
from pipeline.study.validation import validate
from tests.sources import portal
from tests.sources.portal import Portal

MODEL, COMMIT = "lab/model", "a" * 40
WEIGHTS = random.Random(0).randbytes(500_000)
SHA256 = hashlib.sha256(WEIGHTS).hexdigest()
FILES = {"model.safetensors": WEIGHTS, "config.json": b"{}", "preprocessor_config.json": b"[]"}
UNUSED = {"trainer_state.json": b"{ }", "checkpoint-9/model-1-of-2.safetensors": b"older"}
PINNED = f"PINS['{MODEL}'] = Pin('{COMMIT}', '{SHA256}', {len(WEIGHTS)})"


def describe_file(handler):
    content = handler.server.portal.files.get(urlsplit(handler.path).path[1:])
    if content is None:
        return handler._answer(404, {"X-Error-Code": "RepoNotFound"})
    etag = hashlib.sha256(content).hexdigest()
    return handler._answer(
        200, {"X-Repo-Commit": COMMIT, "ETag": f'"{etag}"', "Content-Length": len(content)}
    )


@pytest.fixture
def hub(monkeypatch):
    monkeypatch.setattr(portal._Handler, "do_HEAD", describe_file)
    held = FILES | UNUSED
    about = {"id": MODEL, "sha": COMMIT, "siblings": [{"rfilename": name} for name in held]}
    tree = [{"type": "file", "path": name, "size": len(held[name]), "oid": name} for name in held]
    files = {}
    for revision in ("main", COMMIT):
        files |= {f"{MODEL}/resolve/{revision}/{name}": held[name] for name in held}
        files[f"api/models/{MODEL}/revision/{revision}"] = json.dumps(about).encode()
        files[f"api/models/{MODEL}/tree/{revision}"] = json.dumps(tree).encode()
    with Portal(files=files) as server:
        yield server


@pytest.fixture
def call(hub, tmp_path):
    """In a new process, since the client reads its settings once. Gives the last line said."""

    def run(code, **variables):
        start = "from pipeline.sources.hub import *; from pipeline.sources.download import http"
        command = [sys.executable, "-c", f"{start}; http.time.sleep = lambda _: None; {code}"]
        others = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
        mirror = {"HF_ENDPOINT": hub.url, "HF_HOME": str(tmp_path), "HF_HUB_DISABLE_XET": "1"}
        done = subprocess.run(
            command, env=others | mirror | variables, capture_output=True, text=True, timeout=120
        )
        return (done.stderr if done.returncode else done.stdout).splitlines()[-1]

    return run


def test_a_pinned_download_resumes_and_then_serves_offline(hub, call, tmp_path):
    fetch = f"{PINNED}; print(*fetch_hub_file('{MODEL}'))"
    assert "Unreachable" in call(fetch, HF_HUB_OFFLINE="1")
    assert hub.log == []
    hub.faults.budget = 300_000
    assert "Gave up" in call(fetch)
    hub.faults.budget = None
    expected = f"{tmp_path}/hub/models--lab--model/snapshots/{COMMIT}/model.safetensors {SHA256}"
    assert call(fetch) == expected
    assert hub.bytes_served - 300_000 < 250_000
    assert call(fetch, HF_HUB_OFFLINE="1") == expected
    (tmp_path / "hub/models--lab--model/blobs" / SHA256).write_text("rot")
    assert f"is not the published {MODEL}" in call(fetch)


def test_a_mirror_is_held_to_the_pinned_checksum(hub, call, tmp_path):
    hub.files[f"{MODEL}/resolve/{COMMIT}/model.safetensors"] = WEIGHTS[::-1]
    assert "SHA-256" in call(f"{PINNED}; fetch_hub_file('{MODEL}')")
    assert not list(tmp_path.rglob("blobs/*"))


def test_any_other_id_is_fetched_or_refused_by_name(call):
    assert call(f"print(fetch_hub_file('{MODEL}@main')[1])") == SHA256
    assert "InputError: lab/typo is neither" in call("fetch_hub_file('lab/typo')")


def test_a_partly_cached_model_is_completed(call, tmp_path):
    repository = tmp_path / "hub/models--lab--model"
    snapshot = repository / "snapshots" / COMMIT
    for file, content in {
        repository / "refs/main": COMMIT.encode(),
        snapshot / "config.json": b"{}",
        snapshot / "model.safetensors": WEIGHTS,
    }.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    assert call(f"print(fetch_hub_model('{MODEL}')[0])") == str(snapshot)
    assert {file.name: file.read_bytes() for file in snapshot.iterdir()} == FILES
    digest = call(f"print(fetch_hub_model('{MODEL}')[1])")
    listing = "".join(f"{hashlib.sha256(FILES[n]).hexdigest()}  {n}\n" for n in sorted(FILES))
    assert digest == hashlib.sha256(listing.encode()).hexdigest()  # as the releases had it
    (snapshot / "trainer_state.json").write_text("{ }")
    assert call(f"print(fetch_hub_model('{MODEL}')[1])") == digest


def test_a_study_that_has_metas_file_keeps_it(tmp_path, monkeypatch):
    name = "sam_vit_l_0b3195.pth"
    settings = validate(compose_params(CONF, ["segmenter=sam", f"cache={tmp_path}"]))
    assert describe_model(settings, "segmenter").name == "facebook/sam-vit-large"
    with Portal(files={name: WEIGHTS}) as meta:
        monkeypatch.setitem(weights.KNOWN_WEIGHTS, name, (f"{meta.url}/", SHA256, len(WEIGHTS)))
        path = weights.fetch_weights(name, tmp_path)
    kept = fetch_model(settings, "segmenter")
    assert (kept.weights, kept.weights_sha256) == (path, SHA256)
