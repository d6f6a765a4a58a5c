"""Signs, needing no labels, that a curve measures the model and not the scene.

Flicker. Let g(k) be half the mean squared change of a series over k frames. Noise that is new in
each frame adds its variance to g at every k, while the scene's own part starts from 0 and grows
about linearly. So the noise is near 2·g(1) − g(2), the line through both carried back to k = 0.

Scenery. A segmenter that masks everything also masks the hillside, the verge and the road. What it
always finds dilutes the loss, and what it finds only now and then swamps it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.curves.bands import FEWEST_FOR_A_BAND
from pipeline.curves.curve import Curve

FLICKER_SHARE = 0.25
FEWEST_PAIRS = 30  # below this, the estimate of flicker is itself mostly noise
EMPTY_SHARE = 0.9
LEAST_COVER, MOST_COVER = 0.001, 0.95
CEILING_SHARE = 0.8
LEAST_F1 = 0.7
LEAST_IOU = 0.5
# Masks that cover less are taken for objects, which may well be parked or pass close by.
SCENERY_COVER = 0.2
SCENERY_SHARE = 0.5

BETTER_BOXES = "Look at the boxes on a few frames, and try a better detector or tracker."

STILL_FRAMES = 0.8  # a pixel never moves if it is masked in this share of the frames
LARGE_PATCH = 0.05  # of the area that counts
FEWEST_FRAMES, MOST_FRAMES = 3, 40
_LONG_SIDE = 320  # larger masks are thinned to about this


@dataclass(frozen=True)
class Finding:
    """`check` is a short fixed name. The rest are sentences."""

    check: str
    seen: str
    meaning: str
    advice: str

    def __str__(self) -> str:
        return f"{self.seen} {self.meaning} {self.advice}"


class Scenery(NamedTuple):
    still: float  # the share of the masked pixels that never move
    patches: float  # the share of the loss from large patches that come or go whole


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Findings that differ only in what was seen become one."""
    seen: dict[Finding, list[str]] = {}
    for finding in findings:
        seen.setdefault(replace(finding, seen=""), []).append(finding.seen)
    return [replace(finding, seen=" ".join(parts)) for finding, parts in seen.items()]


def empty_share(counts: np.ndarray) -> float:
    known = counts[np.isfinite(counts)]
    return float(np.mean(known == 0)) if len(known) else np.nan


def is_flat(curve: Curve) -> bool:
    """Whether the band of the rise holds 0, and one level lies within the band at every age.

    The second part keeps a curve that rises and falls back from counting as flat.
    """
    if curve.rise and not curve.rise[0] <= 0 <= curve.rise[1]:
        return False
    known = np.isfinite(curve.low)
    return bool(known.sum() > 1 and curve.low[known].max() <= curve.high[known].min())


def flicker_share(series: np.ndarray) -> float:
    """The share of the variance that is new in each frame. It is NaN with too few pairs."""
    values = np.asarray(series, np.float64)
    if len(known := np.flatnonzero(np.isfinite(values))) > 1:
        # Where only every k-th frame is known, those are the neighbours.
        values = values[known[0] :: np.gcd.reduce(np.diff(known))]
    changes = [values[lag:] - values[:-lag] for lag in (1, 2)]
    if min(np.isfinite(change).sum() for change in changes) < FEWEST_PAIRS:
        return np.nan
    one, two = (np.nanmean(change**2) / 2 for change in changes)
    return float(np.clip((2 * one - two) / np.nanvar(values), 0, 1)) if one else 0.0


def error_codes(series: np.ndarray) -> list[float]:
    """The values far from all others, such as -999 or 85, that a sensor may write for no value."""
    known = series[np.isfinite(series)]
    values, counts = np.unique(known, return_counts=True)
    if len(values) <= 5:
        return []
    inner = values[2:-2] if len(values) > 20 else values[1:-1]
    step = max(np.median(abs(np.diff(known))), np.median(np.diff(values)))
    codes = []
    for end, near in ((0, 1), (1, 2), (-1, -2), (-2, -3)):
        gap, spread = abs(values[end] - values[near]), np.ptp(inner)
        is_usual_code = values[end] < 0 or "999" in f"{values[end]:f}"
        recurs = 3 <= counts[end] <= 0.1 * len(known) and gap > 20 * step
        if gap > spread * (0.25 if recurs else 1 if is_usual_code else 5):
            codes.append(float(values[end]))
    return codes


def check_series(series: Mapping[str, np.ndarray]) -> list[Finding]:
    """Check recorded series of any kind, by name."""
    return _flicker(
        series,
        "the series'",
        "If it is a detector's count, try a better detector; if the series really moves this fast, "
        "record it more often.",
    )


def check_counts(counts: Mapping[str, np.ndarray], advice: str = BETTER_BOXES) -> list[Finding]:
    """Check the number of boxes in each frame of each video, with NaN at a hole."""
    empty = {name: empty_share(values) for name, values in counts.items()}
    too_slow = "A low frame rate has this effect on a good detector too."
    return _flicker(counts, "the count's", f"{advice} {too_slow}") + _in_videos(
        "empty",
        "Nearly every frame is empty of boxes:",
        [f"{share:.0%} in {name}" for name, share in empty.items() if share >= EMPTY_SHARE],
        "The curve is low because there is nothing to get wrong, and rests on few frames.",
        f"If the scene is really this quiet, use busier footage. {advice}",
    )


def _flicker(series: Mapping[str, np.ndarray], whose: str, advice: str) -> list[Finding]:
    shares = {name: flicker_share(values) for name, values in series.items()}
    return _in_videos(
        "flicker",
        f"Much of {whose} variance is flicker from one frame to the next:",
        [f"{share:.0%} in {name}" for name, share in shares.items() if share >= FLICKER_SHARE],
        "No update can predict that part, so it lifts the curve at every age and hides how much "
        "freshness matters.",
        advice,
    )


def check_masks(cover: Mapping[str, float]) -> list[Finding]:
    """Check the mean share of each video's frame that its masks cover."""
    full = _in_videos(
        "full-masks",
        "Masks cover almost all of the frame:",
        [f"{share:.0%} in {name}" for name, share in cover.items() if share >= MOST_COVER],
        "Any two such masks overlap, so the error stays near 0 whatever moves.",
        "Use a segmenter that leaves out the background, such as segmenter=motion, and check that "
        "the camera is still.",
    )
    return full + _in_videos(
        "bare-masks",
        "Masks cover almost none of the frame:",
        [f"{share:.2%} in {name}" for name, share in cover.items() if share <= LEAST_COVER],
        "Two empty masks count as a perfect match, so the curve rests on a few specks.",
        "Look at the masks on the sample frames. For small objects try profile=small_vehicles, or "
        "keep just the road with regions.keep.",
    )


def check_scenery(
    scenery: Mapping[str, Scenery | None], cover: Mapping[str, float]
) -> list[Finding]:
    parts = [
        f"In {name}, {found.still:.0%} of the masked area never moves, and {found.patches:.0%} of "
        "the loss is from large masks that come and go."
        for name, found in scenery.items()
        if found and max(found) >= SCENERY_SHARE and cover[name] >= SCENERY_COVER
    ]
    seen = " ".join(parts[:5]) + (f" So it is in {len(parts) - 5} more." if parts[5:] else "")
    meaning = "So the curve measures how steadily the scenery is segmented, more than what moves."
    advice = "To measure the vehicles, use profile=vehicles."
    return [Finding("scenery", seen, meaning, advice)] if parts else []


def check_curve(curve: Curve, ceiling: float = np.inf, name: str = "") -> list[Finding]:
    """`ceiling` is the loss of a wholly wrong answer, if there is such a thing."""
    known = np.isfinite(curve.error)
    error = curve.error[known]
    subject = f"The {name} curve" if name else "The curve"
    if (bare := known & np.isnan(curve.low) & (curve.samples < FEWEST_FOR_A_BAND)).any():
        finding = Finding(
            "few-pairs",
            f"{subject} has no band at {bare.sum()} of its {len(bare)} ages.",
            f"Fewer than {FEWEST_FOR_A_BAND} pairs of frames cannot show how far off it is.",
            "Measure more frames, or use a smaller maximum age.",
        )
    elif known[:1].all() and len(error) and error[0] >= CEILING_SHARE * ceiling:
        finding = Finding(
            "ceiling",
            f"{subject} is already near its ceiling at age 1: {error[0]:.3g} of {ceiling:g}.",
            "An update is useless after one slot, probably because objects move their own length "
            "in it, so the curve cannot show what freshness is worth.",
            "Use a higher frame rate or, if a slot has several frames, a shorter slot.",
        )
    elif is_flat(curve):
        finding = Finding(
            "flat",
            f"{subject} is flat within its band, at about {error.mean():.3g}.",
            "These data do not show that age matters, so a schedule built on it follows noise.",
            "Use a longer recording to narrow the band, or a larger maximum age if the scene "
            "changes slowly. If it changes within one slot, use a higher frame rate.",
        )
    else:
        return []
    return [finding]


def check_accuracy(f1: Mapping[str, float], advice: str = BETTER_BOXES) -> list[Finding]:
    """Check each labelled video's F1."""
    return _in_videos(
        "accuracy",
        "The detector disagrees with the labels: F1 is",
        [f"{value:.2f} in {name}" for name, value in f1.items() if value < LEAST_F1],
        "Curves made from its boxes describe what it sees, which is not what is there.",
        f"If the labels sit beside the objects, check labels.first_frame. {advice}",
    )


def check_mask_accuracy(iou: Mapping[str, float]) -> list[Finding]:
    """Check each labelled video's mean IoU."""
    return _in_videos(
        "mask-accuracy",
        "The segmenter disagrees with people's masks: the mean IoU is",
        [f"{value:.2f} in {name}" for name, value in iou.items() if value < LEAST_IOU],
        "Curves made from its masks describe what it sees, which is not what was labelled.",
        "If the labels sit beside the objects, check labels.first_frame. For vehicles, try "
        "profile=vehicles.",
    )


def _in_videos(check: str, seen: str, cases: list[str], meaning: str, advice: str) -> list[Finding]:
    """Give one finding that lists the first five cases, or none if there is no case."""
    listed = ", ".join(cases[:5]) + (f", and {len(cases) - 5} more" if cases[5:] else "")
    return [Finding(check, f"{seen} {listed}.", meaning, advice)] if cases else []


def measure_scenery(
    mask: Callable[[int], np.ndarray], measured: Sequence[int], region: np.ndarray
) -> Scenery | None:
    """Compare a spread of the `measured` frames, each with the measured one before it.

    `region` flags the pixels that count. None with too few frames, or with no masked pixel.
    """
    from scipy.ndimage import label

    if len(measured) < FEWEST_FRAMES:
        return None
    step = max(max(region.shape) // _LONG_SIDE, 1)
    region = region[::step, ::step]
    places = range(0, len(measured), -(-len(measured) // MOST_FRAMES))
    times, loss, from_patches = np.zeros(region.shape, int), 0.0, 0.0
    for place in places:
        new, old = (mask(measured[at])[::step, ::step] for at in (place, max(place - 1, 0)))
        times += new
        union = max(np.count_nonzero(new | old), 1)
        for changed in (new & ~old, old & ~new):
            areas = np.bincount(label(changed)[0].ravel())[1:]
            loss += areas.sum() / union
            from_patches += areas[areas >= LARGE_PATCH * region.sum()].sum() / union
    if not times.any():
        return None
    still = times[times >= STILL_FRAMES * len(places)].sum() / times.sum()
    return Scenery(float(still), float(from_patches / loss) if loss else 0.0)
