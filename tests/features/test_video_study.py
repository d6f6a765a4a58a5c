"""H.264 from the settings to the curves, with `motion`, a sample and receivers that learn."""

from pathlib import Path

import numpy as np
import pytest

from pipeline.sending.memory import GapSizes
from pipeline.study.ways.stored import read_stored_ways
from tests.labels.study import run_stages, write_road
from tests.project.conftest import new_folder  # noqa: F401

pytestmark = pytest.mark.slow

TASKS = ("segmentation", "traffic", "detection")


@pytest.mark.usefixtures("new_folder")
def test_a_clear_stream_has_the_errors_of_the_output_for_every_task():
    write_road(Path("road/a.avi"))
    given = ["videos.path=road", f"tasks=[{','.join(TASKS)}]", "max_age=4", "sampling.share=0.6"]
    given += ["task.segmentation.receiver=flow", "task.detection.receiver=forecast"]
    given += [f"task.{task}.send=[output,h264_28]" for task in TASKS]
    run_stages([*given, "shard_frames=70"], *(f"curve {task}" for task in TASKS))
    for task, tolerance in zip(TASKS, (5, 0.2, 5), strict=True):
        output, video = read_stored_ways(task).values()
        assert video.curves["all"].error == pytest.approx(output.curves["all"].error, abs=tolerance)
        sizes = GapSizes.of(video.arrays["a"])
        assert sizes.key_interval == 100  # 10 seconds
        assert np.all(np.diff(sizes.mean_size([1, 8, 100])) > 0), task
