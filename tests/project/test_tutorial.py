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
    # A packet every 100 ms, which stops for the last second of ten.
    moments = [*range(100, 9000, 100), 10_000]
    (home.path / "uplink.up").write_text("".join(f"{moment}\n" for moment in moments))
    output = home.call("bash", "-ec", "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)))

    def counts(opening):
        found = re.findall(rf"^{opening} ([\d,]+) cameras", output, re.M)
        return [int(count.replace(",", "")) for count in found]

    held, moved = counts("1 Mbit/s carries")
    assert moved > held > 0
    assert re.search(r"^200 cameras need [\d.]+ [kM]bit/s", output, re.M)
    (recorded,) = counts("The recorded link carries")
    assert 0 < recorded < counts("A steady link at that rate would carry")[0]
    assert f"{recorded:,} cameras" in (home.path / "roads/decision.html").read_text("utf-8")


def test_the_example_goes_from_footage_to_a_figure(home):
    script = CHECKOUT / "examples/footage_to_figure.py"
    output = home.call(sys.executable, script, "footage", *QUICK, "tasks=[segmentation]")
    fresh, stale = map(float, re.findall(r"the loss is ([\d.]+)", output))
    assert 0 < fresh < stale
    assert (home.path / "roads.pdf").read_bytes().startswith(b"%PDF")
