from dataclasses import replace

import numpy as np
import pytest

from pipeline.files.scenarios.scenario import load_scenario
from pipeline.report.timeline import draw_timeline, save_timeline
from scheduler import Result


@pytest.fixture
def system(save):
    def load(tasks, horizon, name="cam"):
        text = (
            f"{{discount: 1, horizon: {horizon}, channels: 1, curves: {{c: {{values: [1, 2]}}}}, "
            f"sources: [{{name: {name}, compute: 1, tasks: [{{curve: c, count: {tasks}}}]}}]}}"
        )
        return load_scenario(save(text, "s.yaml"))

    return load


def result(schedule, ages):
    return {"maf": Result("maf", np.ones(1), 1.0, 0.0, schedule, np.array([ages], np.int16))}


def test_each_update_has_a_block_and_each_loss_a_cross(system):
    results = result([[1], [0], [], [0]], [[1, 1], [2, 1], [3, 2], [3, 3]])
    (axes,) = draw_timeline(system(2, 4), results).axes
    centres = [path.vertices[:4].mean(axis=0) for path in axes.collections[0].get_paths()]
    np.testing.assert_allclose(centres, [(0, 1), (1, 0), (3, 0)], atol=1e-9)
    assert axes.lines[0].get_xydata().tolist() == [[1, 0]]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["cam: c 0", "cam: c 1"]


def test_a_large_system_is_drawn_as_shares(system):
    results = result([[0], []] * 300, np.ones((600, 240)))
    shares = draw_timeline(system(240, 600), results).axes[0].images[0].get_array()
    # A cell covers two tasks and two slots, and one of those four is an update.
    assert (shares[0] == 0.25).all()
    assert not shares[1:].any()


@pytest.mark.filterwarnings("error")
def test_an_empty_schedule_and_awkward_names(system, tmp_path, caplog):
    scenario = system(1, 1, name="'$\\x$ 相机" + " long" * 40 + "'")
    save_timeline(tmp_path / "plot.png", scenario, result([[]], [[1]]))
    assert "font lacks" in caplog.text


def test_a_block_has_its_updates_length_and_its_modes_colour(save):
    text = (
        "{discount: 1, horizon: 6, channels: 1, curves: {c: {values: [1, 2]}}, sources: [{compute: "
        "1, tasks: [{modes: [{name: short, curve: c}, {name: long, curve: c, slots: 3}]}]}]}"
    )
    drawn = result([[0], [0], [], [], [], []], [[1], [1], [2], [3], [4], [4]])
    drawn["maf"] = replace(drawn["maf"], schedule_modes=[[0], [1], [], [], [], []])
    figure = draw_timeline(load_scenario(save(text, "s.yaml")), drawn)
    blocks = figure.axes[0].collections[0]
    spans = [path.vertices[:2, 0] for path in blocks.get_paths()]
    np.testing.assert_allclose(spans, [(-0.45, 0.45), (0.55, 3.45)])
    assert len({tuple(colour[:3]) for colour in blocks.get_facecolors()}) == 2
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[3, 0]]
    assert [text.get_text() for text in figure.legends[0].texts] == ["short", "long", "lost"]
