"""An answer in plain sentences and tables."""

from collections.abc import Iterator, Sequence

from pipeline.capacity.answer import Answer
from pipeline.capacity.planning import ways_of
from pipeline.capacity.units import number_text, rate_text, size_text, time_text
from pipeline.evaluation.records import OVERALL


def sentence(answer: Answer) -> str:
    link = rate_text(answer.planner.link.uplink)
    if not answer.sends:
        if not answer.unreachable:
            return f"{link} carries no camera within the target."
        return " ".join(
            f"No rate can reach a {task} error of {answer.targets[task]:g}: the least on any link "
            f"is {number_text(least)}."
            for task, least in answer.unreachable.items()
        )
    parts = []
    for task in answer.planner.ways:
        sends = [send for send in answer.sends if send.task == task]
        modes = " or ".join(dict.fromkeys(send.mode for send in sends))
        sizes = _span([size_text(size) for size in sorted(send.bytes for send in sends)])
        every = _span([time_text(t) for t in sorted(1 / send.per_second for send in sends)])
        error = number_text(max(send.error for send in sends))
        parts.append(f"{modes} ({sizes}) every {every}, for a {task} error of {error}")
    cameras = "1 camera," if answer.cameras == 1 else f"{answer.cameras:,} cameras, each"
    return f"{link} carries {cameras} sending {', and '.join(parts)}."


def describe(answer: Answer) -> str:
    blocks = [[sentence(answer), *_limits(answer), *answer.notes]]
    if len(answer.sends) > 1:
        rows = [
            (
                *s[:2],
                s.video,
                f"{s.cameras:,}",
                size_text(s.bytes),
                _every(s.per_second),
                f"{s.share:.1%}",
                number_text(s.error),
            )
            for s in answer.sends
        ]
        header = ("task", "sends", "video", "cameras", "size", "every", "of link", "error")
        blocks.append(table([header, *rows], 3))
    if len(answer.alone) > len(answer.planner.ways) and (answer.sends or not answer.unreachable):
        blocks.append(["Each way alone:", *_alone(answer)])
    if answer.replay:
        blocks.append(["Replayed on held-out footage:", *_replayed(answer)])
    return "\n\n".join("\n".join(block) for block in [*blocks, [_assumed(answer)]])


def table(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The first `left` columns are text, and the others numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _limits(answer: Answer) -> Iterator[str]:
    if answer.unreachable and not answer.sends:
        return
    for task in dict.fromkeys(send.task for send in answer.sends if answer.misses(send)):
        yield f"That misses the {task} target of {answer.targets[task]:g}."
    for task, least in answer.unreachable.items():
        yield f"No rate can reach it for every camera: {task} cannot go below {number_text(least)}."
    if answer.most_cameras is not None:
        limits = ", ".join(f"{task}={target:g}" for task, target in answer.targets.items())
        within = f"within {limits}" if limits else "at that error"
        most = f"more than {answer.most_cameras:,}" if answer.most_cameras else "even one"
        yield f"No schedule can carry {most} {within}."


def _alone(answer: Answer) -> list[str]:
    rows = [("task", "sends", "size", "cameras", "at most", "every", "error")]
    for way in answer.alone:
        most = "-" if way.most_cameras is None else f"{way.most_cameras:,}"
        error = "-" if way.error is None else number_text(way.error)
        counts = (size_text(way.bytes), f"{way.cameras:,}", most)
        rows.append((way.task, way.mode, *counts, _every(way.per_second), error))
    return table([(*row[:3], *row[5:]) for row in rows] if answer.asked else rows, 2)


def _replayed(answer: Answer) -> Iterator[str]:
    for row in answer.replay:
        name = row.task if row.video == OVERALL else f"{row.task} of {row.video}"
        predicted, low, high, replayed = map(number_text, row[2:6])
        band = f" (95% band {low} to {high})" if row.low <= row.high else ""
        verdict = f"Not confirmed, as {row.why}." if row.why else "That is within the band."
        if not row.why and row.high - row.low > abs(row.predicted):
            verdict += " The band is too wide to say much: use longer footage."
        if row.replayed > answer.targets.get(row.task, row.replayed):
            verdict += " It is above the target, so leave a margin."
        yield f"{name} {replayed}, where the earlier footage predicts {predicted}{band}."
        yield f"  {verdict}"


def _assumed(answer: Answer) -> str:
    link, ways = answer.planner.link, answer.planner.ways
    compute = max(way.compute for videos in ways.values() for way in ways_of(videos))
    facts = [
        f"a delay of {time_text(link.delay)}" if link.delay else "no delay",
        f"{100 * link.delivery:g}% delivery",
        f"{size_text(link.overhead)} of overhead a packet" if link.overhead else "no overhead",
        f"up to {time_text(compute)} of compute" if compute else "no compute time",
    ]
    return f"Assumed: a slot of {time_text(link.slot_seconds)}, {', '.join(facts)}."


def _every(per_second: float | None) -> str:
    return time_text(1 / per_second) if per_second else "-"


def _span(texts: Sequence[str]) -> str:
    return texts[0] if texts[0] == texts[-1] else f"{texts[0]} to {texts[-1]}"
