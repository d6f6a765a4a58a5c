"""`Study.capacity`: from a study's files and quantities as people type them to an answer."""

import io
import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruamel.yaml import YAML

from pipeline.api import capacity_options as options
from pipeline.api.capacity_notes import footage_of, notes_on
from pipeline.api.replayed import check_length, check_trigger, replayed
from pipeline.api.workdir import inside
from pipeline.capacity import units, words
from pipeline.capacity.answer import Answer, solve
from pipeline.capacity.link import Link
from pipeline.capacity.planning import Planner, Targets
from pipeline.capacity.scenario import scenario
from pipeline.capacity.units import Quantity
from pipeline.disk import as_json, write_text
from pipeline.errors import InputError
from pipeline.evaluation.policies import is_own, load_policies, policy_errors, printing_to_stderr
from pipeline.replay.attempt import Suffered
from pipeline.replay.trace import Trace
from pipeline.study.finished import Finished
from pipeline.study.ways.planned import StudyWays
from scheduler.limits import MAX_TASKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)
_KEYS = (
    *("cameras", "cameras_low", "cameras_high", "most_cameras", "sentence", "meets_targets"),
    *("targets", "when", "unreachable", "notes", "slowest_camera", "sends", "alone", "video"),
    *("replay", "policies", "link", "recorded", "trigger"),
)


@dataclass(frozen=True, repr=False)
class Capacity(Answer):
    """An answer about a study. Printing it gives what `aoi capacity` prints."""

    source: StudyWays = field(kw_only=True)
    trace: Trace | None = field(kw_only=True)
    asked_trigger: str = field(kw_only=True)
    own_policies: Mapping[str, Any] = field(kw_only=True)

    def __repr__(self) -> str:
        return words.describe(self, self.policies)

    @property
    def sentence(self) -> str:
        return words.sentence(self)

    @property
    def link(self) -> Link:
        return self.planner.link

    @cached_property
    def policies(self) -> list[Suffered]:
        """Give the same cameras' errors under each policy. A steady link has only the plan's."""
        if not self.attempt:
            return []
        if not (self.trace or self.own_policies):
            return self.attempt.errors
        with (
            policy_errors("in the replay, "),
            printing_to_stderr() if self.own_policies else nullcontext(),
            inside(self.source.study.data.parent) if self.own_policies else nullcontext(),
        ):
            return self.attempt.compare(self.targets, {"mgf": "mgf", **self.own_policies})

    def again(
        self,
        uplink: options.Uplink = None,
        max_error: options.MaxError = None,
        cameras: int | None = None,
    ) -> "Capacity":
        """Ask another question about the same tasks, with the same options and no file read."""
        targets = options.read_targets(max_error, list(self.source.ways))
        if targets and len(targets) < len(self.source.ways):
            raise InputError(f"give a target for each of {', '.join(self.source.ways)}")
        options.check_question(self.source.study, uplink, targets, cameras)
        question = uplink, targets, options.read_cameras(cameras)
        return answer_for(self.source, self.link, *question, self.asked_trigger, self.own_policies)

    def to_json(self) -> dict[str, Any]:
        found = as_json({key: getattr(self, key) for key in _KEYS})
        if self.question.find_uplink:
            found["uplink_low"], found["uplink_high"] = as_json(self.band or (None, None))
            found["link"]["uplink"] = self.link.uplink if self.queues else None
        return found

    def plot(self) -> "Figure":
        """Draw error against cameras, with a panel for each task."""
        from pipeline.report.capacity import capacity_figure

        return capacity_figure(self)

    def write_page(self, path: str | Path) -> None:
        """Write the decision as one HTML page, with the answers to the questions around it."""
        from pipeline.api.decision import answers_around
        from pipeline.report.decision.page import write_decision

        controls, answers = answers_around(self, self.again, self.trace)
        write_decision(Path(path).expanduser(), controls, answers, self.policies, self.source.study)

    def write_scenario(self, path: str | Path) -> None:
        """Write these cameras and their link for `aoi schedule`."""
        tasks, text = len(self.planner.ways) * self.cameras, io.StringIO()
        if not 0 < tasks <= MAX_TASKS:
            raise InputError(
                f"a scenario holds from 1 to {MAX_TASKS:,} tasks, and {self.cameras:,} cameras "
                f"have {tasks:,}; choose a number with --cameras"
            )
        if not self.queues:
            raise InputError("no rate meets the targets, so there is no scenario to write")
        system, notes = scenario(self)
        for note in notes:
            log.warning("%s", note)
        yaml = YAML(typ="safe", pure=True)
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.dump(system, text)
        comments = "".join(f"# {note}\n" for note in notes)
        write_text(Path(path).expanduser(), comments + text.getvalue())


def find_capacity(
    study: Finished,
    uplink: options.Uplink = None,
    max_error: options.MaxError = None,
    *,
    cameras: int | None = None,
    delay: Quantity = 0,
    delivery: Quantity = 1,
    packet_loss: Quantity = 0,
    overhead: Quantity = 0,
    compute: options.Compute = None,
    videos: str | Sequence[str] | None = None,
    when: str = "always",
    trigger: str = "age",
) -> Capacity:
    """Answer for a study. docs/capacity.md explains each argument, as an option of the command."""
    link = Link(
        uplink=units.RATES[1],
        slot_seconds=options.slot_of(study),
        delay=units.read_time(delay, "--delay"),
        delivery=units.read_share(delivery, "--delivery"),
        overhead=units.read_size(overhead, "--overhead"),
        packet_loss=units.read_loss(packet_loss, "--packet-loss"),
    )
    cameras = options.read_cameras(cameras)
    targets = options.read_targets(max_error, study.settings.tasks)
    options.check_question(study, uplink, targets, cameras)
    tasks = list(targets or study.settings.tasks)
    source = StudyWays.read(study, tasks, options.read_videos(study, videos), when)
    source = source.on_cameras(options.read_compute(source, compute))
    check_trigger(study.settings, tasks, trigger)
    own = load_policies(filter(is_own, study.settings.scheduler.policies))
    return answer_for(source, link, uplink, targets, cameras, trigger, own)


def answer_for(
    source: StudyWays,
    link: Link,
    uplink: options.Uplink,
    targets: Targets,
    cameras: int | None,
    trigger: str,
    own_policies: Mapping[str, Any],
) -> Capacity:
    """Plan on `link` at the rate `uplink`, or at the least rate, and then replay the plan."""
    uplink = options.read_uplink(uplink)
    trace = None
    if isinstance(uplink, Trace):
        check_length(uplink, link.slot_seconds)
        trace, uplink = uplink, uplink.rate
    link = replace(link, uplink=uplink or link.uplink)
    answer = solve(Planner(source.ways, link), targets, cameras, find_uplink=uplink is None)
    notes = [*answer.notes, *notes_on(source, answer)]
    answer = replace(answer, notes=notes, when=source.when, footage=footage_of(source))
    answer = replayed(source, answer, trace, trigger)
    return Capacity(
        **vars(answer), source=source, trace=trace, asked_trigger=trigger, own_policies=own_policies
    )
