"""Plan on the earlier part of the footage, and replay the schedules over the held-out part."""

import logging

from pipeline.evaluation.records import Replayed
from pipeline.settings.schema import Settings
from pipeline.stages.steps.replay import held_out_footage, replay_on, replayed_system
from pipeline.study import outputs

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    system, rows = replayed_system(settings), []
    if footage := held_out_footage(settings, system, log.warning, log.info):
        rows = replay_on(settings, system, footage, settings.scheduler.policies)
    outputs.write_rows(outputs.REPLAY, Replayed, rows)
