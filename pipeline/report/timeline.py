"""Who sends when: a panel for each policy, a row for each task and a column for each slot."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from pipeline.files.scenarios.scenario import Scenario
from pipeline.report.figures import shorten
from pipeline.report.style import COLOURS, PALETTE, paper_style, save_figure
from scheduler import Result

Indices = NDArray[np.intp]

# Past these, a mark would be too small to see, so each cell shows a share of several.
_MOST_ROWS = 120
_MOST_COLUMNS = 300
_MOST_LABELS = 40
_SETTLED_SLOTS = 100
_SETTLED_UPDATES = 8  # of the longest
_CORNERS = np.array([(-0.45, -0.4), (0.45, -0.4), (0.45, 0.4), (-0.45, 0.4)])


def save_timeline(path: Path, scenario: Scenario, results: Mapping[str, Result]) -> None:
    """Write the figure in the format that the file's suffix names."""
    with paper_style():
        save_figure(draw_timeline(scenario, results), path, scenario.labels)


def draw_timeline(scenario: Scenario, results: Mapping[str, Result]) -> Figure:
    tasks, end = len(scenario.labels), len(next(iter(results.values())).schedule)
    # An endless run is drawn where it has settled.
    longest = max(mode.slots for task in scenario.problem.tasks for mode in task.all_modes)
    settled = max(end - max(_SETTLED_SLOTS, _SETTLED_UPDATES * longest), 0)
    shown = range(settled if scenario.problem.average else 0, end)
    height = 0.5 + float(np.clip(0.125 * tasks, 0.5, 0.125 * _MOST_LABELS))
    columns = 1 if len(results) * height < 12 else 2
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(2.5 + 6.5 * columns, 0.7 + rows * height))
    detailed = tasks <= _MOST_ROWS and len(shown) <= _MOST_COLUMNS * longest
    colours = _colours(scenario)

    panels, images, any_lost = [], [], False
    for place, result in enumerate(sorted(results.values(), key=lambda result: result.cost)):
        axes = figure.add_subplot(rows, columns, place + 1)
        panels.append(axes)
        updates, kinds = _updates(scenario, result, shown.start)
        if detailed:
            faces = [colours.get(kind, COLOURS[0]) for kind in kinds]
            any_lost |= _draw_marks(axes, result, updates, faces, shown.start)
        else:
            images.append(_draw_shares(axes, updates, shown, tasks))
        _frame(axes, scenario, result, shown, labelled=place % columns == 0)
        if place >= len(results) - columns:
            axes.set_xlabel("Slot")

    if detailed:
        _legend(figure, colours, any_lost)
    else:
        highest = max(image.get_clim()[1] for image in images)
        for image in images:
            image.set_clim(0, highest or 1)
        figure.colorbar(images[0], ax=panels, label="Share of tasks sending", aspect=40)
    return figure


def _kinds(scenario: Scenario) -> list[tuple[str, ...]]:
    """Name each task's updates by their modes, or else by its curve."""
    tasks = zip(scenario.problem.tasks, scenario.curve_names, strict=True)
    return [task.mode_names if task.modes else (curve,) for task, curve in tasks]


def _colours(scenario: Scenario) -> dict[str, str]:
    """Give a colour to each kind of update, or none if there are too many to tell apart."""
    names = list(dict.fromkeys(chain.from_iterable(_kinds(scenario))))
    return dict(zip(names, PALETTE, strict=False)) if len(names) <= len(PALETTE) else {}


def _updates(scenario: Scenario, result: Result, first: int) -> tuple[Indices, list[str]]:
    """Give the (3, n) slots, tasks and lengths of the updates that reach `first`, and the kinds."""
    slots = np.repeat(range(len(result.schedule)), [len(sent) for sent in result.schedule])
    senders = np.fromiter(chain.from_iterable(result.schedule), np.intp)
    modes = np.fromiter(chain.from_iterable(result.schedule_modes), np.intp)
    modes = modes if result.schedule_modes else 0 * senders
    kinds, each = _kinds(scenario), [task.all_modes for task in scenario.problem.tasks]
    places = np.cumsum([0, *map(len, kinds)])[senders] + modes
    lengths = np.array([mode.slots for mode in chain.from_iterable(each)])[places]
    seen, names = slots + lengths > first, np.array(list(chain.from_iterable(kinds)), object)
    return np.array([slots, senders, lengths], np.intp)[:, seen], names[places[seen]].tolist()


def _draw_marks(axes: Axes, result: Result, updates: Indices, faces: list[str], first: int) -> bool:
    """Draw a block as long as each update, and say whether any was lost."""
    slots, senders, lengths = updates
    corners = np.column_stack([slots, senders])[:, None] + _CORNERS
    corners[:, 1:3, 0] += lengths[:, None] - 1
    blocks = PolyCollection(list(corners), facecolors=faces, linewidths=0)
    axes.add_collection(blocks)
    # An update that arrives makes the age its length. The last slot has no next age to tell by.
    next_ages = np.vstack([result.ages[0, 1:], np.ones_like(result.ages[0, :1])])
    slots = np.minimum(slots + lengths, len(next_ages)) - 1
    lost = next_ages[slots, senders] > lengths
    if lost.any():
        blocks.set_alpha(np.where(lost, 0.25, 1).tolist())
        size = min(3.5, 350 / max(len(next_ages) - first, next_ages.shape[1]))
        axes.plot(slots[lost], senders[lost], "kx", markersize=size, markeredgewidth=size / 5)
    return bool(lost.any())


def _draw_shares(axes: Axes, updates: Indices, shown: range, tasks: int) -> AxesImage:
    (slots, senders, lengths), horizon = updates, len(shown)
    busy = np.concatenate([np.arange(0), *map(np.arange, slots, slots + lengths)])
    seen = (busy >= shown.start) & (busy < shown.stop)
    owners = np.repeat(senders, lengths)[seen]
    task_bins = np.arange(tasks) * min(tasks, _MOST_ROWS) // tasks
    slot_bins = np.arange(horizon) * min(horizon, _MOST_COLUMNS) // horizon
    cells = np.outer(np.bincount(task_bins), np.bincount(slot_bins))
    sent = np.zeros(cells.shape)
    np.add.at(sent, (task_bins[owners], slot_bins[busy[seen] - shown.start]), 1)
    extent = (shown.start - 0.5, shown.stop - 0.5, tasks - 0.5, -0.5)
    return axes.imshow(
        sent / cells, cmap="Blues", aspect="auto", interpolation="nearest", extent=extent
    )


def _frame(axes: Axes, scenario: Scenario, result: Result, shown: range, labelled: bool) -> None:
    problem, tasks = scenario.problem, len(scenario.labels)
    title = f"{result.policy}: cost {result.cost:.5g}, gap {result.gap_text}"
    if result.expected_cost is not None:
        title += " (exact; one run is drawn)"
    elif len(result.costs) > 1:
        title += f" (mean of {len(result.costs):,} runs; the first is drawn)"
    axes.set_title(title, loc="left", fontsize="medium")
    left, right = shown.start - 0.5, shown.stop - 0.5
    axes.set(xlim=(left, right), ylim=(tasks - 0.5, -0.5))
    axes.grid(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))

    ends = np.cumsum([len(source.tasks) for source in problem.sources])
    if len(ends) <= _MOST_LABELS:
        axes.hlines(ends[:-1] - 0.5, left, right, "#BBBBBB", linewidth=0.5)
    middles = (np.append(0, ends[:-1]) + ends - 1) / 2
    if not labelled:
        axes.set_yticks([])
    elif tasks <= _MOST_LABELS:
        axes.set_yticks(range(tasks), map(shorten, scenario.labels), fontsize=7)
    elif len(ends) > 1 and np.diff(middles).min() >= tasks / _MOST_LABELS:
        axes.set_yticks(middles, map(shorten, scenario.source_names), fontsize=7)
    else:
        axes.set_ylabel("Task")


def _legend(figure: Figure, colours: Mapping[str, str], any_lost: bool) -> None:
    handles: list[Artist] = [Patch(color=colour) for colour in colours.values() or COLOURS[:1]]
    labels = [shorten(name) for name in colours] or ["update"]
    if any_lost:
        handles.append(Line2D([], [], color="black", marker="x", linestyle=""))
        labels.append("lost")
    figure.legend(handles, labels, loc="outside upper right", ncols=min(len(labels), 4))
