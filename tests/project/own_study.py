"""The inputs and overrides of a small study with a user's footage, labels and task."""

from pipeline.sources.generated.scenes import Scene
from tests.project.harness import SMALL_SWEEPS

OWN = [
    *SMALL_SWEEPS,
    *("videos=local", "videos.path=clips", "labels.path=labels/gt.txt", "paper_figures=false"),
    *("tasks=[segmentation,mine]", "max_age=6", "frames_per_slot=1", "resamples=100"),
    "executor.workers=1",
]
FILES = {
    "conf/task/mine.yaml": "_target_: my_tasks.Mine\n",
    "my_tasks.py": """
import os, time
from pipeline.tasks.detection import Detection

class Mine(Detection):
    def measure(self, clips, setup):
        if os.path.exists(".hang"):
            os.mkdir(".hanging")
            time.sleep(600)
        return super().measure(clips, setup)
""",
    "labels/gt.txt": "".join(f"{frame},1,0,0,20,20,1,1,1\n" for frame in range(1, 121)),
}


def write_own_inputs(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    (folder / "clips").mkdir()
    film(folder / "clips/cam.mp4", seed=0)
    with (folder / ".gitignore").open("a") as gitignore:
        gitignore.write("/clips\n")


def film(path, seed):
    Scene(seed, 120, 160, 96).write(path)
