"""One sweep: every policy and the lower bound at each of its points."""

from dataclasses import replace

from pipeline.errors import InputError
from pipeline.evaluation.records import Score
from pipeline.evaluation.sweep import score_points
from pipeline.evaluation.systems import synthetic_curves
from pipeline.settings.schema import Settings
from pipeline.study import outputs
from pipeline.study.systems import channel_need, source_curves, source_videos, system_at

__all__ = ["channel_need", "run", "source_videos"]


def run(settings: Settings, name: str) -> None:
    if name not in settings.sweeps:
        raise InputError(f"there is no sweep {name}; choose from {', '.join(settings.sweeps)}")
    systems = {x: system_at(settings, name, x) for x in settings.sweeps[name].values}
    if name in settings.synthetic:
        tables = [synthetic_curves(settings.synthetic_ages)]
    else:
        tables = source_curves(settings, settings.sweeps[name].curves)
        need = channel_need(settings, min(s.channels * s.scale for s in systems.values()))
        systems = {x: replace(system, channel_need=need) for x, system in systems.items()}
    scores = score_points(
        {x: system.problem(tables) for x, system in systems.items()},
        settings.scheduler.policies,
        seed=settings.seed,
        **settings.scheduler.options(),
    )
    outputs.write_rows(outputs.RESULTS / f"{name}.csv", Score, scores)
