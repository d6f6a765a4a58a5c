"""The tutorial's commands and the example script, as a reader would run them."""

import re
import sys

import pytest

from pipeline.sources.generated.scenes import Scene
from tests.project.harness import CHECKOUT, QUICK, Folder

pytestmark = pytest.mark.slow


@pytest.fixture
def home(tmp_path):
    (tmp_path / "footage").mkdir()
    Scene(1, 500, 160, 96).write(tmp_path / "footage/north.mp4")
    return Folder(tmp_path)


def test_the_tutorial_goes_from_footage_to_a_decision(home):
    page = (CHECKOUT / "docs/tutorial.md").read_text("utf-8")
    output = home.call("bash", "-ec", "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)))
    answers = re.findall(r"^1 Mbit/s carries ([\d,]+) cameras, each sending \w+", output, re.M)
    perfect, real, asked = (int(answer.replace(",", "")) for answer in answers[-3:])
    assert perfect > real > asked == 10
    assert "difference, paired" in output
    assert (home.path / "roads/capacity.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_goes_from_footage_to_a_figure(home):
    script = CHECKOUT / "examples/footage_to_figure.py"
    output = home.call(sys.executable, script, "footage", *QUICK, "tasks=[segmentation]")
    fresh, stale = map(float, re.findall(r"the loss is ([\d.]+)", output))
    assert 0 < fresh < stale
    assert (home.path / "roads.pdf").read_bytes().startswith(b"%PDF")
