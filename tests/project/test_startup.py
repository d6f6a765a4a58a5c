import subprocess
import sys

import pytest


def modules_loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {name.partition(".")[0] for name in done.stderr.split()}


@pytest.mark.parametrize("words", [[], ["run"], ["init"], ["stage"]])
def test_help_loads_nothing_heavy(words):
    loaded = modules_loaded_by(f"from pipeline.cli import main; main({[*words, '--help']})")
    assert not loaded & {"numpy", "numba", "torch", "cv2", "hydra", "dvc", "matplotlib"}


def test_checking_settings_needs_no_vision_library():
    loaded = modules_loaded_by("import pipeline.study.validation, pipeline.stages.evaluate")
    assert not loaded & {"torch", "cv2", "ultralytics", "dvc"}
