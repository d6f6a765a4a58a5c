"""The health check, figures, the HTML page and DVC's metrics."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from pipeline.curves.health import check_mask_accuracy
from pipeline.disk import read_json, write_json
from pipeline.evaluation.records import OVERALL, FeatureCost, Replayed, Score
from pipeline.evaluation.systems import SweepSystem
from pipeline.features.pictures import read_pictures
from pipeline.features.store import read_samples
from pipeline.labels.accuracy import AccuracyRow
from pipeline.labels.masks.accuracy import MaskAccuracyRow
from pipeline.report.cameras import MOST_SHOWN, CameraCounts, draw_pictures, most_doubtful
from pipeline.report.content import Adaptation, Report, SweepResult
from pipeline.report.frames import MaskPicture, clip_strip, draw_masks, telling_frames
from pipeline.report.metrics import headline_metrics
from pipeline.report.page import write_report
from pipeline.report.savings import chosen_policy
from pipeline.report.tasks import read_task
from pipeline.report.video import video_tables
from pipeline.report.ways import read_way_results
from pipeline.settings.params import under_aoi_run
from pipeline.settings.schema import Settings
from pipeline.stages.steps.health import examine, mask_cover, mask_scenery
from pipeline.stages.steps.receivers import moving_cameras, receiver_views
from pipeline.stages.steps.replay import disagreements, held_out_footage, replay_on, replayed_system
from pipeline.study import outputs
from pipeline.study.clips import load_clips, mask_ious, shift_warnings
from pipeline.study.finished import Finished
from pipeline.study.frames import frames_of
from pipeline.study.labels import LABELS_RECORD
from pipeline.study.masks import MASK_ACCURACY
from pipeline.study.slots import slot_seconds
from pipeline.study.specs import model_spec, roles_of
from pipeline.study.videos import fetched_videos
from pipeline.tasks import Clip

# These say where and how the work ran, and change no result.
_NOT_SHOWN = {"executor", "device", "cache", "mirrors", "watch"}
_PACKAGES = (
    "aoi-curves", "numpy", "numba", "torch", "torchvision", "segment-anything",
    "ultralytics", "transformers", "opencv-python", "opencv-python-headless", "dvc", "hydra-core",
)  # fmt: skip


def run(settings: Settings) -> None:
    # `dvc plots show` draws all of this folder, where DVC leaves the results of a dropped sweep.
    for file in outputs.RESULTS.glob("*.csv"):
        if file.stem not in settings.sweeps:
            file.unlink()
    clips, videos = load_clips(settings), fetched_videos()
    frames = read_samples(outputs.FEATURES / "samples")
    inputs = outputs.read_record(outputs.INPUTS / "videos.json")
    summaries = {
        task: outputs.read_record(outputs.DATA / task / "summary.json") for task in settings.tasks
    }
    tasks = {task: read_task(settings, task) for task in settings.tasks}
    curves = outputs.read_curves(outputs.CURVES)
    # The first release's dvc.yaml has no stage that writes these, and takes no labels.
    rows = outputs.read_rows(outputs.ACCURACY, AccuracyRow) if settings.labels.path else []
    reads_files = settings.labels.path or settings.labels.masks or settings.box_files
    label_warnings = outputs.read_record(LABELS_RECORD)["warnings"] if reads_files else []
    accuracy = {row.video: row for row in rows}
    cover = {c.name: mask_cover(c, settings.regions.of(c.name)) for c in clips if c.masks}
    scenery = {c.name: mask_scenery(c, settings.regions.of(c.name)) for c in clips if c.masks}
    for task, summary in summaries.items():
        curves[task][OVERALL] = replace(curves[task][OVERALL], rise=summary.get("rise"))
    overall = {task: (curves[task][OVERALL], tasks[task].ceiling) for task in curves}
    replay = outputs.read_rows(outputs.REPLAY, Replayed)
    system, equal_replay, replay_warnings = _equal_weights(settings, replay)
    mask_accuracy, mask_pictures = _against_people(settings, clips)
    poor_masks = check_mask_accuracy({v: r.iou for v, r in mask_accuracy.items() if v != OVERALL})
    study = Finished(outputs.DATA, settings, videos, slot_seconds(settings, videos))
    sweeps = settings.sweeps.items()
    scores = {name: outputs.read_rows(outputs.RESULTS / f"{name}.csv", Score) for name, _ in sweeps}
    report = Report(
        params=settings.model_dump(mode="json", exclude=_NOT_SHOWN),
        curves=curves,
        sweeps=[SweepResult(name, s.model_dump(), scores[name]) for name, s in sweeps],
        replay=replay,
        feature_costs=outputs.read_rows(outputs.FEATURE_COST, FeatureCost),
        samples={
            clip.name: clip_strip(frames[clip.name], clip, settings.max_age, settings.stride)
            for clip in clips
            if frames[clip.name]
        },
        videos=[
            video | {"extracted": clip.frames}
            for video, clip in zip(inputs["videos"], clips, strict=True)
        ],
        provenance=(_models(roles_of(settings)) if clips else {}) | _versions(),
        warnings=[warning for summary in summaries.values() for warning in summary["warnings"]],
        tasks=tasks,
        ways={task: read_way_results(settings, task) for task in tasks},
        video=video_tables(study, settings.tasks),
        findings=poor_masks + examine(settings, clips, cover, accuracy, overall, scenery),
        cameras=_cameras(settings, clips, frames, cover, accuracy),
        accuracy=accuracy.get(OVERALL),
        accuracies=rows,
        adaptation=_adaptation(settings),
        boxes_are_labels=settings.box_files == settings.labels.boxes,
        regions=[clip.name for clip in clips if settings.regions.of(clip.name)],
        footage_warnings=inputs.get("warnings", []) + moving_cameras(settings, clips, frames),
        label_warnings=label_warnings + shift_warnings(settings, clips),
        scenery=scenery,
        mask_accuracy=mask_accuracy,
        mask_pictures=mask_pictures,
        system=system,
        equal_replay=equal_replay,
        replay_warnings=[*replay_warnings, *disagreements(replay)],
        receivers=receiver_views(settings, clips, frames),
    )
    write_report(report, outputs.REPORT)
    write_json(outputs.METRICS, headline_metrics(report))
    if not under_aoi_run():  # which ends with it
        outputs.print_verdict()


def _equal_weights(
    settings: Settings, replay: Sequence[Replayed]
) -> tuple[SweepSystem, list[Replayed], list[str]]:
    """Give the replayed system, its replay with equal weights, and the warnings of either."""
    system, warnings = replayed_system(settings), list[str]()
    footage = held_out_footage(settings, system, warnings.append)
    policy = chosen_policy(replay, settings.replay.baseline)
    if not (footage and policy) or len(set(system.weights())) == 1:
        return system, [], warnings
    equal = replace(system, priority_weight=1, other_weight=1)
    return system, replay_on(settings, equal, footage, [policy]), warnings


def _against_people(
    settings: Settings, clips: Sequence[Clip]
) -> tuple[dict[str, MaskAccuracyRow], dict[str, list[MaskPicture]]]:
    if not settings.labels.masks or settings.masks_are_labels:
        return {}, {}
    rows = {row.video: row for row in outputs.read_rows(MASK_ACCURACY, MaskAccuracyRow)}
    scored = [pair for pair in zip(clips, fetched_videos(), strict=True) if pair[0].name in rows]
    pictures = {}
    for clip, video in sorted(scored, key=lambda pair: rows[pair[0].name].iou)[:MOST_SHOWN]:
        ious, frames = mask_ious(clip), frames_of(settings, video)
        ranks = telling_frames(ious)
        pictures[clip.name] = [
            MaskPicture(ranks[index], frames[index], ious[index], draw_masks(clip, index, jpeg))
            for index, jpeg in read_pictures(video, frames, ranks).items()
        ]
    return rows, pictures


def _cameras(
    settings: Settings,
    clips: Sequence[Clip],
    samples: Mapping[str, Mapping[int, Path]],
    cover: Mapping[str, float],
    accuracy: Mapping[str, AccuracyRow],
) -> list[CameraCounts]:
    videos = fetched_videos()
    cameras = [
        CameraCounts.of(
            clip, frames_of(settings, video), cover.get(clip.name), accuracy.get(clip.name)
        )
        for clip, video in zip(clips, videos, strict=True)
    ]
    for camera in most_doubtful(cameras):
        number = cameras.index(camera)
        jpegs = {index: file.read_bytes() for index, file in samples[camera.name].items()}
        scored = camera.scored.tolist()
        if len(jpegs.keys() & scored) < min(len(scored), 2):
            # Extraction chose its sample frames with no knowledge of the labels.
            spread = sorted({scored[len(scored) * part // 4] for part in range(4)})
            jpegs |= read_pictures(videos[number], camera.frames, spread)
        pictures = draw_pictures(camera, clips[number], settings.regions.of(camera.name), jpegs)
        cameras[number] = replace(camera, pictures=pictures)
    return cameras


def _adaptation(settings: Settings) -> Adaptation | None:
    if "detector" not in roles_of(settings) or not model_spec(settings, "detector").is_adapted:
        return None
    record = outputs.read_record(outputs.ADAPTED_RECORD)
    frames = sum(camera["frames"] for camera in record["cameras"].values())
    boxes = sum(camera["trusted"] for camera in record["cameras"].values())
    picture = outputs.ADAPTED.with_name("teacher.jpg").read_bytes()
    return Adaptation(frames, boxes, record["agreement"], picture, record.get("warnings", []))


def _models(roles: Sequence[str]) -> dict[str, str]:
    devices = read_json(outputs.FEATURES / "provenance.json")["devices"]
    facts = {}
    for role in roles:
        fingerprint = outputs.read_record(outputs.INPUTS / f"{role}.json")["fingerprint"]
        facts[role] = fingerprint["target"]
        facts[f"{role} weights, SHA-256"] = fingerprint["weights_sha256"] or "none"
        facts[f"{role} device"] = ", ".join(devices[role])
    return facts


def _versions() -> dict[str, str]:
    versions = {"platform": f"{platform.system()} {platform.machine()}"}
    versions["Python"] = platform.python_version()
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions
