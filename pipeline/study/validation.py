"""Refusing wrong settings by name, before any work starts."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from pipeline.errors import InputError
from pipeline.evaluation.policies import is_own, load_policies
from pipeline.evaluation.records import TASKS
from pipeline.evaluation.systems import SYNTHETIC
from pipeline.features.plan import ATTENTION_NEEDS_ALL, CIRCLE
from pipeline.settings.labels import LabelFiles, Regions
from pipeline.settings.schema import ROLES, VERSION, Settings, Sweep
from pipeline.study.specs import model_spec, roles_of, task_specs, teacher_spec
from pipeline.study.systems import system_at
from pipeline.study.ways.listed import check_ways
from scheduler import POLICIES, ProblemError, limits
from scheduler.checks import check_long_run, check_size
from scheduler.model.problem import default_slots

_FIGURE_NAMES = ("fig4a", "predictors", "replay")


def validate(params: Mapping[str, Any]) -> Settings:
    version = params.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the settings have version {version}, and this release reads up to {VERSION}; "
            "upgrade aoi-curves"
        )
    settings = Settings.parse(params)
    for role, is_files in zip(ROLES, (settings.masks_are_labels, settings.box_files), strict=True):
        if not is_files:
            model_spec(settings, role).check(role)
    _check_masks_as_segmenter(settings)
    _check_tasks(settings)
    segmenter, detector = (model_spec(settings, role) for role in ROLES)
    if roles_of(settings) == ROLES and segmenter.uses_boxes and detector.uses_attention:
        raise InputError(CIRCLE)
    _check_labels(settings)
    _check_adapting(settings)
    _check_input(settings)
    check_ways(settings)
    _check_sampling(settings)
    _check_scheduling(settings)
    return settings


def _check_tasks(settings: Settings) -> None:
    _check_distinct("tasks", settings.tasks)
    for task in task_specs(settings):
        task.build()
        if settings.videos.source == "published" and (task.name not in TASKS or task.own_file):
            raise InputError(f"tasks: the published curves are of {' and '.join(TASKS)} only")
    if tuple(settings.tasks) != TASKS:
        _require_stages(settings, "tasks", "runs two fixed tasks")
    if set(settings.watch.get("tasks", settings.tasks)) != set(settings.tasks):
        raise InputError(
            "`tasks` was changed in params.yaml, and `watch.tasks` no longer matches it; "
            "give it to `aoi run` or `dvc exp run -S` instead"
        )


def _check_masks_as_segmenter(settings: Settings) -> None:
    if not settings.masks_are_labels:
        return
    if not settings.labels.masks:
        raise InputError("segmenter=labels needs its masks: add labels.masks=...")
    if options := sorted(settings.segmenter.keys() - {"_target_"}):
        raise InputError(f"segmenter=labels has no option {options[0]}; labels.* apply to it")
    if settings.feature.precision != "fp32":
        raise InputError("segmenter=labels sends its masks as they are: leave feature.precision")
    if "segmenter" in roles_of(settings):
        raise InputError(
            "this detector looks at a model's separate masks, which segmenter=labels does not "
            "have; set detector.views=plain"
        )


def _check_labels(settings: Settings) -> None:
    for video in (None, *settings.regions.videos):
        settings.regions.of(video)
    for task in task_specs(settings):
        name = "masks" if task.kind.needs == "masks" else "path"
        if task.truth == "labels" and not getattr(settings.labels, name):
            raise InputError(f"task.{task.name}.truth=labels needs labels: add labels.{name}=...")
    has_labels = settings.labels.path or settings.labels.masks
    if settings.labels.mask_values != "auto" and not settings.labels.masks:
        raise InputError("labels.mask_values needs masks: add labels.masks=...")
    if not has_labels:
        for name in LabelFiles.model_fields:
            if getattr(settings.labels, name) != getattr(LabelFiles(), name):
                own = f", or set detector.{name}" if settings.box_files else ""
                raise InputError(f"labels.{name} needs labels: add labels.path=...{own}")
    if has_labels or settings.box_files or settings.regions != Regions():
        _require_videos(settings, "labels and regions need")
        _require_stages(settings, "labels", "has no labels stage")


def _check_adapting(settings: Settings) -> None:
    if model_spec(settings, "detector").is_adapted:
        if settings.adapt is None or "adapt" not in settings.watch:
            raise InputError("this folder's dvc.yaml has no adapt stage; run `aoi upgrade` first")
        teacher_spec(settings.adapt)


def _check_input(settings: Settings) -> None:
    videos = settings.videos
    if settings.slot_seconds is not None:
        _require_videos(settings, "slot_seconds needs")
        _require_stages(settings, "slot", "knows nothing of slot_seconds")
    elif settings.frames_per_slot % videos.step:
        raise InputError(
            f"videos.step={videos.step} has to divide frames_per_slot={settings.frames_per_slot}"
        )
    if videos.source == "ngsim":
        from pipeline.sources import ngsim

        if videos.count is None:
            ngsim.check_names(videos.names)
        else:
            ngsim.choose_videos(videos.count, videos.seed)
    if videos.source != "published":
        for name, value in settings.published:
            if value is not None:
                raise InputError(f"published.{name} is only read with profile=published")
    elif settings.feature.channel_bytes is not None:
        raise InputError("feature.channel_bytes needs videos: the published curves have no sizes")
    precision = settings.feature.precision
    if precision != "fp32" and not model_spec(settings, "segmenter").may_send_floats:
        raise InputError(
            f"feature.precision={precision}: this segmenter's feature is not floating point, so it "
            "is sent as it is; leave the precision at fp32, or use segmenter=sam"
        )
    for role, mirror in settings.mirrors:
        download = model_spec(settings, role).download()
        if (mirror.url or mirror.sha256) and not (download and download.file):
            raise InputError(f"mirrors.{role} is set, but this {role} downloads no checkpoint")


def _check_sampling(settings: Settings) -> None:
    sampling = settings.sampling
    if not sampling.is_on:
        return
    name = "share" if sampling.tolerance is None else "tolerance"
    setting = f"sampling.{name}={getattr(sampling, name):g}"
    _require_videos(settings, f"{setting} needs")
    if "detector" in roles_of(settings) and model_spec(settings, "detector").uses_attention:
        raise InputError(f"{setting}: {ATTENTION_NEEDS_ALL}")
    if "segmenter" not in roles_of(settings) and not settings.masks_are_labels:
        raise InputError(
            f"{setting} spares only the segmenter, which none of these tasks needs; "
            "videos.step or videos.limit gives the detector fewer frames"
        )
    _require_stages(settings, "sample", "knows nothing of sampling")


def _check_scheduling(settings: Settings) -> None:
    scheduling = settings.scheduler
    policies = [*scheduling.policies, settings.replay.baseline]
    _check_policies("scheduler.policies", scheduling.policies)
    _check_policies("replay.baseline", [settings.replay.baseline])
    _check_choices("replay.sweep", [settings.replay.sweep], settings.measured)
    _check_distinct("scheduler.policies", scheduling.policies)
    if 0 < scheduling.delivery < 1 and "plan" in policies:
        raise InputError(
            f"plan fixes every slot in advance, so it does not apply at scheduler.delivery="
            f"{scheduling.delivery}; leave it out, as in scheduler.policies=[mgf,maf,random]"
        )
    figures = [*settings.measured, *settings.synthetic, *_FIGURE_NAMES]
    _check_distinct("the names of sweeps and figures", figures)
    for group, curves, ages in (
        ("measured", settings.tasks, settings.max_age),
        ("synthetic", SYNTHETIC, settings.synthetic_ages),
    ):
        for name, sweep in getattr(settings, group).items():
            _check_sweep(f"{group}.{name}", sweep, curves)
            _check_size(f"{group}.{name}", settings, name, max(sweep.values), ages)
    replay = settings.replay
    _check_size("replay.value", settings, replay.sweep, replay.value, settings.max_age)
    load_policies(policies)  # A typing mistake shows now, and not after the extraction.
    if settings.receiver or any(map(is_own, policies)):
        _require_stages(settings, "own", "cannot watch a policy or receiver of your own")


def _check_policies(label: str, names: list[str]) -> None:
    for name in names:
        module, _, function = name.rpartition(":")
        is_named = all(map(str.isidentifier, [*module.split("."), function]))
        if name not in POLICIES and (not is_named or module.endswith(".py")):
            raise InputError(
                f"{label}: there is no {name!r}; choose from {', '.join(POLICIES)}, or name your "
                "own as MODULE:NAME, as in my_policies:greedy for a function in my_policies.py"
            )


def _check_sweep(label: str, sweep: Sweep, curves: Collection[str]) -> None:
    _check_choices(f"{label}.curves", sweep.curves, curves)
    _check_distinct(f"{label}.values", sweep.values)
    most = {}
    for name in ("sources", "tasks", "channels", "compute"):
        most[name] = max(sweep.values) if name == sweep.vary else getattr(sweep, name)
        if most[name] is None:
            raise InputError(f"{label}.{name} is missing")
        if name == sweep.vary and getattr(sweep, name) is not None:
            raise InputError(f"{label}.{name} is what the sweep varies; set {label}.values")
    for source, task in [] if isinstance(sweep.priority, str) else sweep.priority:
        if source > most["sources"] or task > most["tasks"]:
            raise InputError(f"{label}.priority: the system has no source {source}, task {task}")


def _check_size(label: str, settings: Settings, sweep: str, x: int, ages: int) -> None:
    system = system_at(settings, sweep, x)
    tasks = system.sources * system.tasks * system.scale
    if tasks > limits.MAX_TASKS:
        raise InputError(f"{label} has {tasks:,} tasks, over the limit of {limits.MAX_TASKS:,}")
    runs, is_average = settings.scheduler.runs, system.objective == "average"
    try:
        if is_average:
            check_size(tasks, 1, ages)
            check_long_run(tasks, default_slots(tasks, ages), runs)
        else:
            check_size(tasks, system.horizon, ages, runs)
    except ProblemError as error:
        names = "scheduler.runs" if is_average else "scheduler.horizon and .runs"
        raise InputError(f"{label}, with {names}: {error}") from None


def _require_videos(settings: Settings, subject: str) -> None:
    if settings.videos.source == "published":
        raise InputError(f"{subject} videos, and profile=published has none")


def _require_stages(settings: Settings, entry: str, lack: str) -> None:
    """Refuse a folder whose `watch` lacks `entry`, which came with the stages for a setting."""
    if entry not in settings.watch:
        raise InputError(f"this folder's dvc.yaml {lack}; run `aoi upgrade` first")


def _check_choices(label: str, values: Iterable[str], choices: Collection[str]) -> None:
    for value in values:
        if value not in choices:
            raise InputError(f"{label}: there is no {value!r}; choose from {', '.join(choices)}")


def _check_distinct(label: str, values: list[Any]) -> None:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise InputError(f"{label}: {value} appears twice")
