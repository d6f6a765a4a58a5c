"""The paper's profiles, whole, against servers on loopback."""

import csv
import json
import shutil

import pytest

from pipeline.disk import sha256
from pipeline.sources.generated.scenes import Scene
from pipeline.sources.ngsim import PAPER_VIDEOS
from pipeline.sources.published import SHA256
from tests.models.small import SAM_SHAPE, write_small_sam, write_small_yolo
from tests.project.harness import SMALL_SWEEPS, Folder, stages_run
from tests.sources.portal import Portal, closed_port_url

FRAMES = 46

pytestmark = pytest.mark.slow


class TestPaper:
    def test_it_runs_from_the_portal_to_the_report(self, tmp_path):
        videos = {name: tmp_path / f"{name}.avi" for name in PAPER_VIDEOS}
        for seed, path in enumerate(videos.values()):
            Scene(seed, FRAMES, 320, 240).write(path.with_suffix(".mp4"))
            path.with_suffix(".mp4").rename(path)
        weights = {"segmenter": tmp_path / "sam.pth", "detector": tmp_path / "yolo.pt"}
        small = write_small_sam(weights["segmenter"]) + write_small_yolo(weights["detector"])
        folder = Folder.create(tmp_path / "paper")

        with Portal(videos=videos, files={f.name: f for f in weights.values()}) as portal:
            overrides = ["profile=paper", *small, *SMALL_SWEEPS, "max_age=2", "frames_per_slot=1"]
            overrides += [f"videos.portal={portal.url}", "feature.precision=int8"]
            for role, file in weights.items():
                overrides.append(f"mirrors.{role}={{url:'{portal.url}/{file.name}'}}")
                overrides.append(f"mirrors.{role}.sha256='{sha256(file)}'")
            plan = folder.run("--dry-run", *overrides)
            assert all(name in plan for name in PAPER_VIDEOS)
            assert not list((folder.path / ".cache").rglob("*.avi"))
            folder.run(*overrides)

        curves = folder.table("curves.csv")
        assert {row["video"] for row in curves} == {"all", *PAPER_VIDEOS}
        assert all(float(row["error"]) > 0 for row in curves if row["video"] == "all")
        embedding, boxes = folder.table("feature_cost.csv")
        # A byte for each value of SAM's 256 channels, and a float32 scale for each channel.
        assert int(embedding["max_bytes"]) == 256 * SAM_SHAPE.grid**2 + 256 * 4
        assert 0 < float(embedding["fresh_error"]) < float(curves[0]["error"])
        assert float(boxes["mean_bytes"]) > 0
        for file in [*videos.values(), *weights.values()]:
            assert sha256(file) in folder.page()

        # The portal is gone now, and nothing needs it.
        frames = 5 * FRAMES
        assert f"{frames}, of which {frames} are in the cache" in folder.run(
            "--dry-run", *overrides
        )
        assert stages_run(folder.run(*overrides)) == set()

    def test_the_small_profile_samples_two_minutes_of_one_video(self, tmp_path):
        name, video = "sb-camera8-0805am-0820am", tmp_path / "video.mp4"
        Scene(0, 1250, 160, 96).write(video)
        sam, yolo = tmp_path / "sam.pth", tmp_path / "yolo.pt"
        overrides = ["profile=paper_small", *write_small_sam(sam), *write_small_yolo(yolo)]
        overrides += [f"segmenter.weights={sam}", f"detector.weights={yolo}", *SMALL_SWEEPS]
        folder = Folder.create(tmp_path / "small")
        with Portal(videos={name: video}) as portal:
            folder.run(*overrides, "traffic.min_steps=100", f"videos.portal={portal.url}")
        curves = [row for row in folder.table("curves.csv") if row["video"] == name]
        assert {(row["task"], int(row["age"])) for row in curves} == {
            (task, age) for task in ("segmentation", "traffic") for age in range(1, 21)
        }
        assert "48 of 600 frames" in folder.page()
        assert folder.table("results/fig4b.csv")

    def test_without_a_network_it_says_what_it_needs(self, tmp_path):
        folder, dead = Folder.create(tmp_path / "offline"), closed_port_url()
        mirrors = [f"mirrors.{role}.url={dead}/weights" for role in ("segmenter", "detector")]
        output = folder.run("profile=paper", f"videos.portal={dead}", *mirrors, fails=True)
        assert stages_run(output) == {"link", "watch-code", "fetch-videos"}
        for needed in (*PAPER_VIDEOS, "sam_vit_l_0b3195.pth", "yolov8x.pt"):
            assert needed in output
        for remedy in ("videos.path=", "segmenter.weights=", "detector.weights="):
            assert remedy in output


class TestPublished:
    @pytest.fixture(scope="class")
    @classmethod
    def folder(cls, reference, tmp_path_factory):
        folder = Folder.create(tmp_path_factory.mktemp("published") / "run")
        with Portal(files={name: reference / "curves" / name for name in SHA256}) as portal:
            folder.run(
                "profile=published",
                f"published.url={portal.url}",
                "scheduler.policies=[mgf,plan,maf]",
                "synthetic.scaling.values=[1,8]",
            )
        return folder

    def test_all_45_points(self, folder, reference):
        with (reference / "figure-values.csv").open() as file:
            points = list(csv.DictReader(file))
        assert len(points) == 45
        for point in points:
            rows = folder.table(f"results/fig{point['figure']}.csv")
            rows = [row for row in rows if row["x"] == point["x"]]
            cost = {row["policy"]: float(row["cost"]) for row in rows}
            bound = float(point["lower_bound"])
            assert cost["maf"] == pytest.approx(float(point["maf"]), rel=0, abs=1e-6), point
            assert float(rows[0]["lower_bound"]) == pytest.approx(bound, rel=0, abs=1e-4), point
            assert cost["mgf"] <= min(1.01 * bound, float(point["published_mgf"]) + 1e-4), point
            assert bound - 1e-4 <= cost["plan"] <= 1.001 * bound, point

    def test_the_gap_closes_as_the_system_grows(self, folder):
        rows = [row for row in folder.table("results/scaling.csv") if row["policy"] == "mgf"]
        small, large = (float(row["cost"]) / float(row["lower_bound"]) - 1 for row in rows)
        assert 0 <= large < small / 5

    def test_the_report_says_that_nothing_was_measured(self, folder):
        assert "Nothing was measured here" in folder.page()
        assert len(folder.table("curves.csv")) == 2 * 20

    def test_a_folder_gives_the_same_curves(self, folder, reference, tmp_path):
        local = Folder.create(tmp_path / "local")
        shutil.copytree(reference / "curves", local.path / "released")
        local.run("--params-only", "profile=published", "published.path=released")
        local.call("dvc", "repro", "fetch-videos")
        records = [
            json.loads((f.path / "data/inputs/videos.json").read_text()) for f in (local, folder)
        ]
        assert records[0] == records[1]
