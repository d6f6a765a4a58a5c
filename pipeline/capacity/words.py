"""An answer in plain sentences and tables: first the decision, then its details."""

import math
from collections.abc import Iterator, Sequence

from pipeline.capacity import units
from pipeline.capacity.answer import Answer
from pipeline.capacity.units import enough_text, number_text, rate_text, size_text, time_text
from pipeline.capacity.video import VideoPlan
from pipeline.evaluation.records import OVERALL
from pipeline.replay.attempt import FIRST_COME, TURNS, Suffered
from pipeline.replay.check import Check
from pipeline.replay.trigger import Saving

_WIDE_BAND = 0.2  # of the count or rate, from which more footage is advised
_WORTHWHILE = 0.95  # of the updates at fixed times
_NAMES = {
    FIRST_COME: "first come, first served",
    TURNS: "taking turns",
    "mgf": "Maximum Gain First",
}


def describe(answer: Answer, policies: Sequence[Suffered] = ()) -> str:
    blocks = [decision(answer), replay_lines(answer)]
    if answer.attempt and any(row.policy != TURNS for row in policies):
        heading = f"{_cameras(answer.attempt.plan.cameras)} under each policy:"
        blocks.append([heading, *units.table(policy_rows(policies), 2)])
    blocks += [video_lines(answer), [*answer.notes, *_bound(answer)]]
    if len(answer.sends) > 1:
        blocks.append(_sends(answer))
    if len(answer.alone) > len(answer.planner.ways) and (answer.sends or not answer.unreachable):
        blocks.append([f"Each way alone{_planned(answer)}:", *_alone(answer)])
    if answer.replay:
        blocks.append([f"Replayed on held-out footage{_planned(answer)}:", *held_out_lines(answer)])
    blocks.append(assumptions(answer))
    return "\n\n".join("\n".join(block) for block in blocks if block)


def decision(answer: Answer) -> list[str]:
    """Give the few lines that open the answer."""
    if not answer.sends:
        return [sentence(answer)]
    return [sentence(answer), *_missed(answer), *_band(answer), *_peaks(answer), _month(answer)]


def replay_lines(answer: Answer) -> list[str]:
    """Say how a recorded link was read, and what sending on change saves."""
    return [*_recorded(answer), *_on_change(answer)]


def policy_rows(rows: Sequence[Suffered]) -> list[list[str]]:
    cells = [["policy", "task", "error", "while busy", "worst twentieth"]]
    for policy, task, *figures in rows:
        texts = ["-" if math.isnan(figure) else number_text(figure) for figure in figures]
        cells.append([_NAMES.get(policy, policy), task, *texts])
    return cells


def sentence(answer: Answer) -> str:
    link, count = answer.planner.link, _cameras(answer.cameras)
    carrier = "The recorded link" if answer.recorded else rate_text(link.uplink)
    if not answer.sends:
        if answer.unreachable:
            return " ".join(
                f"No rate can reach a {task} error of {answer.targets[task]:g}: the least on any "
                f"link is {number_text(least)}."
                for task, least in answer.unreachable.items()
            )
        if answer.question.find_uplink:
            return f"No rate up to {rate_text(link.uplink)} carries {count} within the target."
        return f"{carrier} carries no camera within the target."
    parts = []
    for task in answer.planner.ways:
        sends = [send for send in answer.sends if send.task == task]
        names = " or ".join(dict.fromkeys(send.mode for send in sends))
        sizes = _span([size_text(size) for size in sorted(send.bytes for send in sends)])
        every = _span([time_text(t) for t in sorted(1 / send.per_second for send in sends)])
        error = number_text(answer.worst(task))
        every += " on average" if _planned(answer) else ""
        parts.append(f"{names} ({sizes}) every {every}, for a {task} error of {error}")
    opening = f"{carrier} carries {count},"
    if answer.question.find_uplink:
        opening = f"{count} need{'s' * (answer.cameras == 1)} {enough_text(link.uplink)},"
    sending = "sending" if answer.cameras == 1 else "each sending"
    busy = " while the scene is busy" if answer.when == "busy" else ""
    return f"{opening} {sending} {', and '.join(parts)}{busy}. {_compute(answer)}"


def video_lines(answer: Answer) -> list[str]:
    """Set video beside the plan, and say how slow a camera may be before video wins."""
    if not answer.video:
        return []
    best, plain = answer.video
    same = " at the same error" if not answer.targets else ""
    lines = [
        f"Video at its best rate {_video(answer, best, same)}",
        f"Plain streaming of every frame {_video(answer, plain, same)}",
    ]
    if planned := _planned(answer):
        lines.insert(0, f"Video is set beside the plan{planned}.")
    if len(best.errors) > 1:
        lines.append(f"There, one stream serves {' and '.join(best.errors)}.")
    if answer.slowest_camera:
        slowest = time_text(answer.slowest_camera)
        lines.append(f"Video wins if a camera takes more than {slowest} to run its model.")
    elif answer.slowest_camera == 0:
        lines.append("Video wins even if a camera runs its model in no time.")
    return lines


def assumptions(answer: Answer) -> list[str]:
    link, ways = answer.planner.link, answer.planner.all_ways
    compute = max(way.compute for way in ways)
    delays = [f"a delay of {time_text(link.delay)}"] if link.delay else []
    if answer.recorded and (mean := answer.recorded.mean_delay):
        delays.append(f"the recording's delays ({time_text(mean)} on average)")
    facts = [
        " and ".join(delays) or "no delay",
        f"{100 * link.delivery:g}% delivery",
        f"{100 * link.packet_loss:g}% of packets lost" if link.packet_loss else "no packet lost",
        f"{size_text(link.overhead)} of overhead a packet" if link.overhead else "no overhead",
        f"up to {time_text(compute)} of compute" if compute else "no compute time",
    ]
    lines = [f"Assumed: a slot of {time_text(link.slot_seconds)}, {', '.join(facts)}."]
    if any(way.sends != "output" for way in ways):
        lines.append("The receiver's model takes no time; add its time to --delay.")
    if link.packet_loss:
        lines.append(
            "Packets are lost independently. One loses its update, and none is sent again."
        )
    if link.packet_loss or link.delivery < 1:
        intervals: dict[float, dict[str, None]] = {}
        for way in ways:
            if way.memory:
                seconds = way.memory.key_interval / way.stride * link.slot_seconds
                intervals.setdefault(seconds, {})[way.mode] = None
        for seconds, names in intervals.items():
            when = f"comes every {time_text(seconds)}" if seconds < math.inf else "never comes"
            lines.append(
                f"After a lost update of {' or '.join(names)}, nothing decodes until a keyframe "
                f"arrives. One {when}, and no update is sent again."
            )
    return lines


def _planned(answer: Answer) -> str:
    """Say what the planner's figures are for, where the replay has changed the answer."""
    fixed = " at fixed times" if answer.trigger and answer.trigger.used else ""
    return fixed + (" on a steady link of the mean rate" if answer.recorded else "")


def _compute(answer: Answer) -> str:
    ways = [queue.way for queue in answer.queues]
    work = "encode a frame" if all(way.sends == "frame" for way in ways) else "run its model"
    if seconds := max(way.compute for way in ways):
        return f"That allows a camera {time_text(seconds)} to {work}."
    return f"That assumes a camera takes no time to {work}; --compute gives it some."


def _missed(answer: Answer) -> Iterator[str]:
    for task in dict.fromkeys(send.task for send in answer.sends if answer.misses(send)):
        yield f"That misses the {task} target of {answer.targets[task]:g}."
    for task, least in answer.unreachable.items():
        yield f"No rate can reach it for every camera: {task} cannot go below {number_text(least)}."


def _band(answer: Answer) -> Iterator[str]:
    if answer.question.sought == "error":
        return
    if not answer.band:
        yield "The footage is too short to give this a band."
        return
    low, high = answer.band
    if answer.question.find_uplink:
        line, middle = f"{enough_text(low)} to {enough_text(high)}", answer.planner.link.uplink
    else:
        line, middle = f"{low:,} to {_cameras(int(high))}", answer.cameras
    advice = f" It rests on {answer.footage}, and four times as much would about halve it."
    yield f"The 95% band is {line}.{advice if high - low > _WIDE_BAND * middle else ''}"


def _peaks(answer: Answer) -> Iterator[str]:
    """Say what a mean over all the time hides."""
    for task in answer.planner.ways if answer.when == "always" else ():
        if not math.isnan(error := answer.worst(task, "busy_error")):
            too_high = error > 1.05 * answer.targets.get(task, math.inf)
            advice = "; --when busy plans for that" if too_high else ""
            yield f"While the scene is busy the {task} error is {number_text(error)}{advice}."
    for row in answer.attempt.errors if answer.attempt else ():
        worst = number_text(row.worst_error)
        yield f"In a camera's worst twentieth of seconds the {row.task} error is {worst}."


def _recorded(answer: Answer) -> Iterator[str]:
    if not (link := answer.recorded):
        return
    outage = f"a longest outage of {time_text(link.longest_outage)}"
    yield link.reading
    yield (
        f"It lasts {time_text(link.seconds)}, with a mean rate of {rate_text(link.mean_rate)} and "
        f"{outage if link.longest_outage else 'no outage'}."
    )
    if (count := link.cameras_at_mean_rate) is not None:
        prompt = ", without the recording's delays," if link.mean_delay else ""
        yield f"A steady link at that rate{prompt} would carry {_cameras(count)}."


def _on_change(answer: Answer) -> Iterator[str]:
    if not answer.trigger:
        return
    earlier, fixed = "the frames before the held-out period", answer.trigger.at_fixed_times
    if not answer.trigger.used:
        yield f"On {earlier}, sending on change gains nothing, so the answer is for fixed times."
    else:
        yield "Cameras send on change, so each runs its model in every slot."
        yield f"The thresholds and the answer come from {earlier}."
        if fixed is not None and answer.question.find_uplink:
            yield f"On those, fixed times need {enough_text(fixed)}."
        elif fixed is not None:
            yield f"On those, fixed times carry {_cameras(int(fixed))}."
    for row in answer.trigger.savings:
        saved = f"{1 - row.updates:.0%}" if row.updates < _WORTHWHILE else "next to none"
        yield (
            f"With a threshold of {number_text(row.threshold)} on the summed error, {_task(row)} "
            f"has an error of {number_text(row.error)} on the held-out frames. There it saves "
            f"{saved} of the updates: on a free link it sends every {time_text(row.every)}, where "
            f"fixed times need one every {time_text(row.fixed_every)} for the same error."
        )


def _month(answer: Answer) -> str:
    totals = dict.fromkeys((send.video for send in answer.sends), 0.0)
    for send in answer.sends:
        totals[send.video] += send.gigabytes_per_month
    amounts = _span([number_text(total) for total in sorted(totals.values())])
    busy = ", if always busy" if answer.when == "busy" else ""
    return f"A camera sends {amounts} GB a month{busy}."


def _video(answer: Answer, plan: VideoPlan, same: str) -> str:
    errors = " and ".join(f"a {task} error of {number_text(e)}" for task, e in plan.errors.items())
    if not plan.cameras:
        alone = f": one sending {plan.mode} would have {errors}" if errors else ""
        return f"carries no camera{same or ' within the target'}{alone}."
    assert plan.bytes is not None and plan.per_second is not None
    outcome = f"carries {_cameras(plan.cameras)}{same}"
    if answer.question.find_uplink:
        outcome = f"needs {enough_text(plan.uplink)}"
    sending = f"{plan.mode} ({size_text(plan.bytes)}) every {_every(plan.per_second)}"
    return f"{outcome}: {sending}, for {errors}."


def _bound(answer: Answer) -> Iterator[str]:
    if answer.most_cameras is None or (answer.unreachable and not answer.sends):
        return
    limits = ", ".join(f"{task}={target:g}" for task, target in answer.targets.items())
    within = f"within {limits}" if limits else "at that error"
    most = f"more than {answer.most_cameras:,}" if answer.most_cameras else "even one"
    opening = "At the mean rate, no" if answer.recorded else "No"
    yield f"{opening} schedule that is blind to content can carry {most} {within}."


def _sends(answer: Answer) -> list[str]:
    rows = [("task", "sends", "video", "cameras", "size", "every", "of link", "error")]
    for send in answer.sends:
        amounts = f"{send.cameras:,}", size_text(send.bytes), _every(send.per_second)
        results = f"{send.share:.1%}", number_text(send.error)
        rows.append((send.task, send.mode, send.video, *amounts, *results))
    return units.table(rows, 3)


def _alone(answer: Answer) -> list[str]:
    sought = answer.question.sought
    found = {"cameras": ["cameras", "at most"], "uplink": ["uplink"], "error": []}[sought]
    rows = [["task", "sends", "size", *found, "every", "error"]]
    for way in answer.alone:
        cells = {
            "task": way.task,
            "sends": way.mode,
            "size": size_text(way.bytes),
            "cameras": f"{way.cameras:,}",
            "at most": "-" if way.most_cameras is None else f"{way.most_cameras:,}",
            "uplink": enough_text(way.uplink) if way.uplink else "-",
            "every": _every(way.per_second),
            "error": "-" if way.error is None else number_text(way.error),
        }
        rows.append([cells[heading] for heading in rows[0]])
    legend = ['"At most" is the bound for schedules that are blind to content.']
    return units.table(rows, 2) + legend * (sought == "cameras")


def held_out_lines(answer: Answer) -> Iterator[str]:
    """Give two lines for each check on held-out footage: its figures, and its verdict."""
    for row in answer.replay:
        predicted, low, high, replayed = map(number_text, row[2:6])
        band = f" (95% band {low} to {high})" if row.low <= row.high else ""
        verdict = f"Not confirmed, as {row.why}." if row.why else "That is within the band."
        if not row.why and row.high - row.low > abs(row.predicted):
            verdict += " The band is too wide to say much: use longer footage."
        if row.replayed > answer.targets.get(row.task, row.replayed):
            verdict += " It is above the target, so leave a margin."
        yield f"{_task(row)} {replayed}, where the earlier footage predicts {predicted}{band}."
        yield f"  {verdict}"


def _task(row: Check | Saving) -> str:
    return row.task if row.video == OVERALL else f"{row.task} of {row.video}"


def _cameras(count: int) -> str:
    return units.counted(count, "camera")


def _every(per_second: float | None) -> str:
    return time_text(1 / per_second) if per_second else "-"


def _span(texts: Sequence[str]) -> str:
    return texts[0] if texts[0] == texts[-1] else f"{texts[0]} to {texts[-1]}"
