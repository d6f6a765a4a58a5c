"""The replay's part in an answer: it confirms the plan, or changes it for a trace or trigger."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pipeline.capacity.answer import Answer, bound_of
from pipeline.capacity.doubts import oldest_age
from pipeline.capacity.units import number_text, time_text
from pipeline.errors import InputError
from pipeline.replay.attempt import Attempt, Replayer
from pipeline.replay.check import Check, check
from pipeline.replay.search import Search
from pipeline.replay.trace import Trace
from pipeline.replay.trigger import OnChange, Trigger, saving
from pipeline.settings.schema import Settings
from pipeline.study.specs import task_spec
from pipeline.study.ways.planned import StudyWays
from pipeline.study.ways.recorded import StudyFootage

TRIGGERS = ("age", "change")
MAX_SLOTS = 1_000_000  # of a recorded link
_LEAST_GAIN = 1.02  # in cameras or in rate, below which a trigger's gain may be the replay's noise


def check_length(trace: Trace, slot: float) -> None:
    """Refuse a recording that is too long to replay, before anything is planned."""
    if trace.seconds / slot > MAX_SLOTS:
        raise InputError(
            f"--uplink: the recording lasts {trace.seconds / slot:,.0f} slots, and the limit is "
            f"{MAX_SLOTS:,}; keep at most {time_text(MAX_SLOTS * slot)} of it"
        )


def check_trigger(settings: Settings, tasks: Sequence[str], trigger: str) -> None:
    """Refuse a trigger that cannot be replayed. This loads a user's tasks from the study."""
    if trigger not in TRIGGERS:
        raise InputError(f"--trigger is {' or '.join(TRIGGERS)}, not {trigger!r}")
    if trigger == "change" and settings.sampling.is_on:
        raise InputError(
            "--trigger change needs the loss at every frame, and this study measured a sample; "
            "run it without sampling"
        )
    for task in tasks if trigger == "change" else ():
        if task_spec(settings, task).truth == "labels":
            raise InputError(
                f"--trigger change: {task} is scored against labels, which a camera cannot see; "
                f"run the study with task.{task}.truth=model"
            )


def replayed(source: StudyWays, answer: Answer, trace: Trace | None, trigger: str) -> Answer:
    """Replay the planner's answer, which is for the trace's mean rate if there is a trace."""
    footage, link = StudyFootage(source), answer.planner.link
    carrier = trace or Trace.steady(link.uplink)
    replayer = Replayer(footage.whole, link, carrier, source.study.settings.seed)
    answer = _checked(source, footage, answer)
    if trace:
        count = answer.planner.cameras(answer.targets) if answer.targets else None
        answer = replace(answer, recorded=trace.facts(count))
    if not answer.queues:
        return answer
    if trigger == "change":
        answer = _on_change(footage, answer, replayer)
    if not answer.attempt and trace:
        search = Search(answer.question, answer.plan, replayer)
        limits = answer.cameras_low or 0, answer.cameras_high or 0
        answer = _searched(answer, search, answer.cameras, limits)
    attempt = answer.attempt or Attempt(answer.plan, replayer, paced=True)
    return replace(answer, attempt=attempt, notes=[*answer.notes, *_doubts(answer, attempt)])


def _checked(source: StudyWays, footage: StudyFootage, answer: Answer) -> Answer:
    checks, doubts = list[Check](), []
    for queue in answer.queues:
        held = {way: each for way in queue.cameras if (each := footage.held_out(way))}
        if len(held) < len(queue.cameras):
            doubts.append(
                f"{queue.way.task} is not replayed: it has too few pairs of frames before or "
                "within the held-out period."
            )
            continue
        checks += check(queue, answer.planner.link, held, source.study.settings.seed)
        if all(np.isnan(arrays["bytes"]).all() for arrays in source.arrays(queue.way).values()):
            doubts.append("The replay uses mean sizes; `aoi upgrade` and a run store real ones.")
    return replace(answer, replay=checks, notes=[*answer.notes, *dict.fromkeys(doubts)])


def _searched(answer: Answer, search: Search, limit: int, limits: tuple[int, int]) -> Answer:
    """Put the replay's answer in the planner's place. `limits` are those of the band's ends."""
    sought, band = answer.question.sought, None
    found = answer.cameras if sought == "error" else search.most(limit)
    attempt = search.attempt(max(found, 1))
    if answer.band:
        low, high = search.band(found, limits)
        band = (search.rate(high), search.rate(low)) if sought == "uplink" else (low, high)
    planner = attempt.plan.planner if sought == "uplink" else answer.planner
    errors = {row.task: row.error for row in attempt.errors}
    return replace(
        answer,
        planner=planner,
        cameras=found if sought == "cameras" else answer.cameras,
        most_cameras=bound_of(planner, answer.targets or errors),
        queues=attempt.plan.queues if found else [],
        sends=attempt.sends() if found else [],
        band=band,
        attempt=attempt,
    )


def _on_change(footage: StudyFootage, answer: Answer, replayer: Replayer) -> Answer:
    """Search on the earlier frames with a trigger and without, and then try it on the held-out."""
    link, question, steady = replayer.link, answer.question, answer.plan
    for way in steady.ways:
        if not footage.held_out(way) or not len(footage.earlier(way).sizes):
            raise InputError(
                f"--trigger change needs each frame's loss before and within the held-out period, "
                f"and {way.task} lacks them; give targets to the other tasks only"
            )
    trigger = Trigger(footage.earlier, link)
    earlier = replace(replayer, recordings=footage.earlier)
    fixed, search = Search(question, steady, earlier), Search(question, steady, earlier, trigger)
    # A camera sends at the oldest measured age at the latest, which limits the crowding.
    longest = max(queue.period for queue in steady.queues)
    limit = max(int(search.start * steady.planner.ages / longest), search.start)
    found = _searched(answer, search, limit, (limit, limit))
    attempt, plain = found.attempt, None
    assert attempt
    if not (used := bool(attempt.thresholds)):
        attempt = replace(attempt, paced=False, thresholds=trigger.thresholds(attempt.plan, 1))
    for queue in attempt.plan.queues:
        if queue.way.compute > link.slot_seconds:
            raise InputError(
                f"--trigger change: a camera has to run its model in every slot of "
                f"{time_text(link.slot_seconds)}, but {queue.way.mode} takes "
                f"{time_text(queue.way.compute)}; use a longer slot, or --trigger age"
            )
    if question.sought != "error":
        crowding = fixed.most(limit)
        used &= search.most(limit) > _LEAST_GAIN * crowding
        plain = fixed.rate(crowding) if question.find_uplink else crowding
    later = replace(attempt, replayer=replace(attempt.replayer, recordings=footage.later))
    savings = [
        saving(way, footage.later, link, attempt.thresholds[way.task, way.video], met.error)
        for way, met in zip(attempt.plan.ways, later.rows, strict=True)
    ]
    outcome = OnChange(used, plain, savings)
    return replace(found, trigger=outcome, replay=()) if used else replace(answer, trigger=outcome)


def _doubts(answer: Answer, attempt: Attempt) -> Iterator[str]:
    oldest = oldest_age(answer.planner)
    if not answer.sends:
        for _, task, error, *_ in attempt.errors:
            yield f"On this link one camera would have a {task} error of {number_text(error)}."
    if answer.recorded and (stale := max(row.stale for row in attempt.rows)) >= 0.005:
        yield (
            f"For {stale:.0%} of the time the receiver's update is past {oldest}. It counts as "
            "that old, so the real error may be higher. Raise max_age."
        )
    if answer.trigger and answer.trigger.used:
        yield f"A camera sends by {oldest}, whatever it sees. A larger max_age may save more."
        for row in answer.trigger.savings:
            if row.error > answer.targets.get(row.task, math.inf):
                yield f"The held-out {row.task} error is above the target, so leave a margin."
    if np.isnan(attempt.replayer.recordings(attempt.plan.ways[0]).losses).mean() > 0.5:
        yield "Most losses are not measured and count as their mean, which calms the worst seconds."
