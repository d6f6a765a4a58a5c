"""`aoi cache`."""

import os
import time

import pytest

from pipeline.cli import main
from pipeline.sources.download.transfer import exclusive
from pipeline.sources.generated.videos import generate_videos
from pipeline.sources.video import probe
from tests.features.rig import FRAMES, contents, is_running, wait_for

VIDEO = "downloads/ngsim/nb-camera7-0515pm-0530pm.avi"
WEIGHTS = "downloads/weights/3adcc4315b64/sam_vit_l_0b3195.pth"


def put(path, size=1000, days=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(size))
    age(path, days)
    return path


def age(path, days):
    os.utime(path, (time.time(), time.time() - days * 86400))


def prune(rig, *options):
    assert main(["cache", "prune", "--dir", str(rig.cache), *options]) == 0


def test_show_gives_the_size_of_each_part(cached, capsys, monkeypatch):
    put(cached.cache / VIDEO, 2_500_000)
    (cached.folder / "params.yaml").write_text(f"cache: {cached.cache.name}", encoding="utf-8")
    monkeypatch.chdir(cached.folder)
    monkeypatch.delenv("DVC_ROOT", raising=False)
    assert main(["cache"]) == 0
    rows = {line.split()[0]: line.split()[1:4] for line in capsys.readouterr().out.splitlines()}
    size = sum(shard.stat().st_size for shard in cached.shards())
    assert rows["shards"] == [f"{size / 1000:.1f}", "kB", "12"]
    assert rows["downloads"] == ["2.5", "MB", "1"] and rows["total"][2] == "13"


def test_age_counts_from_the_last_use(cached):
    for shard in cached.shards():
        age(shard, 40)
    cached.run(limit=20)
    prune(cached, "--older-than", "30")
    assert [shard.name[:7] for shard in cached.shards()] == ["0000000", "0000010"] * 2


def test_pruning_to_a_size_drops_the_longest_unused(cached):
    shards = cached.shards()
    for days, shard in enumerate(shards):
        age(shard, days)
    size = sum(shard.stat().st_size for shard in shards[:8])
    prune(cached, "--max-size", f"{size}B", "--dry-run")
    assert cached.shards() == shards
    prune(cached, "--max-size", f"{size}B")
    assert cached.shards() == shards[:8]


def test_downloads_go_only_when_asked_and_other_files_never(cached, capsys):
    cache, series = cached.cache, cached.shards()[0].parent
    (scene,) = generate_videos(1, 3, 64, 64, 0, cache).values()
    probe(scene, "scene", cache)
    fetched = VIDEO, WEIGHTS, f"{WEIGHTS}.part", "downloads/ngsim/4qzi-thur.zip.part"
    inputs = [scene, *(put(cache / name) for name in fetched)]
    names = ["notes.txt", "shards/1-2.shard", "downloads/ngsim/mine.avi", "probes/a.json", "a.tmp"]
    foreign = [put(cache / name, days=99) for name in names] + [put(series / "a.tmp", days=99)]
    elsewhere = put(cached.folder / "elsewhere" / "1-2.shard")
    (cache / "shards" / f"masks-{'0' * 32}").symlink_to(elsewhere.parent)
    (series / "7-8.shard").symlink_to(elsewhere)
    foreign += [elsewhere, series / "7-8.shard"]

    prune(cached, "--all")
    assert "Removed 13 file(s)" in (said := capsys.readouterr().out) and "--downloads" in said
    assert all(path.exists() for path in inputs + foreign)
    prune(cached, "--all", "--downloads")
    assert not any(path.exists() for path in inputs) and all(path.exists() for path in foreign)


def test_a_download_in_progress_is_kept(rig):
    part = put(rig.cache / f"{VIDEO}.part")
    with exclusive(rig.cache / VIDEO):
        prune(rig, "--all", "--downloads")
    assert part.exists()


def test_prune_alone_removes_only_stale_temporary_files(cached):
    name = f".{'a' * 32}.tmp"
    stale = [put(cached.shards()[0].parent / name), put(cached.cache / "probes" / name, days=2)]
    fresh = put((cached.cache / VIDEO).with_name(name))
    prune(cached)
    assert not any(path.exists() for path in stale) and fresh.exists()
    assert len(cached.shards()) == 12


@pytest.mark.slow
def test_pruning_spares_a_running_job_but_not_a_dead_one(rig, expected, capsys):
    unused = put(rig.cache / "shards" / f"boxes-{'1' * 32}" / "0-9.shard")
    weights = put(rig.cache / WEIGHTS)
    rig.hold(34)
    run = rig.start()
    rig.holders()
    prune(rig, "--all", "--downloads")
    assert "a running job is using" in capsys.readouterr().out
    assert len(rig.shards()) == 6 and weights.exists() and not unused.parent.exists()
    rig.release(34)
    assert run.wait() == 0 and contents(rig.output) == expected
    assert rig.noted("encode") == list(range(FRAMES))

    rig.shards("masks")[3].unlink()
    rig.hold(34)
    run = rig.start()
    worker = rig.holders(2)[1]
    run.kill()
    wait_for(lambda: not is_running(run.pid) and not is_running(worker))
    prune(rig, "--all")
    assert not list((rig.cache / "shards").iterdir())


def test_a_folder_that_is_no_cache_is_left_as_it_is(rig):
    put(rig.cache / "downloads" / "holiday.avi")
    prune(rig, "--all", "--downloads")
    assert [path.name for path in rig.cache.rglob("*")] == ["downloads", "holiday.avi"]


@pytest.mark.parametrize(
    "options", [["--max-size", "20"], ["--older-than", "-1"], ["--older-than", "nan"]]
)
def test_an_unclear_amount_is_refused(cached, options):
    with pytest.raises(SystemExit):
        prune(cached, *options)
    assert len(cached.shards()) == 12


def test_mistakes_get_one_message(cached, capsys):
    assert main(["cache", "--all", "--dir", str(cached.cache)]) == 1
    assert main(["cache", "--dir", str(cached.folder / "typo")]) == 1
    assert capsys.readouterr().err.count("error: ") == 2 and len(cached.shards()) == 12
