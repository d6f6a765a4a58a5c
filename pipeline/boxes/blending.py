"""A tracked box's velocity, as the blend of its steps that has best foretold such boxes so far.

Jittery boxes need a long mean, and a braking vehicle a short one. So the velocity is a weighted sum
of running means of several lengths, and of the velocity of the last object to pass. Recursive least
squares fits the weights as the frames come, to where each box was a few frames later.
"""

import math

import numpy as np

from pipeline.curves.compiled import cached_kernel

_GAINS = np.array([1.0, 0.7, 0.5, 0.35, 0.22, 0.12, 0.06])  # the weight of the newest step
_PLAIN = 3  # the mean that is used until anything has been learned
_TERMS = len(_GAINS) + 1
_HORIZON = 4  # links
_PRIOR_VARIANCE = 0.3  # of each weight


@cached_kernel
def blend_steps(
    previous: np.ndarray,
    length: np.ndarray,
    steps: np.ndarray,
    expected: np.ndarray,
    sizes: np.ndarray,
    frame: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Give how far each box has come and its velocity, both (boxes, 2), from its links.

    A box with no link has the velocity that is `expected` of its place, which may be NaN.
    """
    terms, travelled = np.zeros((len(previous), 2, _TERMS)), np.zeros((len(previous), 2))
    velocity = expected.copy()
    # Tracks of one link, of two or three, and of more each have their own weights.
    weights, covariance = np.zeros((3, _TERMS)), np.zeros((3, _TERMS, _TERMS))
    for kind in range(3):
        weights[kind, _PLAIN] = 1.0
        for term in range(_TERMS):
            covariance[kind, term, term] = _PRIOR_VARIANCE
    usual_miss, misses = 0.0, 0
    for new in range(len(previous)):
        old = previous[new]
        if old < 0:
            continue
        for axis in range(2):
            travelled[new, axis] = travelled[old, axis] + steps[new, axis]
            step = steps[new, axis] / (frame[new] - frame[old])
            for term in range(len(_GAINS)):
                gain = max(_GAINS[term], 1 / length[new])
                terms[new, axis, term] = gain * step + (1 - gain) * terms[old, axis, term]
            usual = expected[new, axis]
            terms[new, axis, -1] = terms[new, axis, _PLAIN] if math.isnan(usual) else usual
            velocity[new, axis] = weights[min(length[new] // 2, 2)] @ terms[new, axis]
        if length[new] <= _HORIZON:
            continue
        first = new
        for _ in range(_HORIZON):
            first = previous[first]
        vx = (travelled[new, 0] - travelled[first, 0]) / (frame[new] - frame[first])
        vy = (travelled[new, 1] - travelled[first, 1]) / (frame[new] - frame[first])
        miss = math.hypot(vx - terms[first, 0, _PLAIN], vy - terms[first, 1, _PLAIN]) / sizes[new]
        misses += 1
        usual_miss += (miss - usual_miss) / misses
        # A large miss counts for little, as a wrong link may be its cause.
        variance = (usual_miss**2 + miss**2 + 1e-5) * sizes[new] ** 2
        kind = min(length[first] // 2, 2)
        _learn(weights[kind], covariance[kind], terms[first, 0], vx, variance)
        _learn(weights[kind], covariance[kind], terms[first, 1], vy, variance)
    return travelled, velocity


@cached_kernel
def _learn(
    weights: np.ndarray, covariance: np.ndarray, terms: np.ndarray, target: float, variance: float
) -> None:
    direction = covariance @ terms
    total, error = variance + direction @ terms, target - weights @ terms
    for term in range(_TERMS):
        weights[term] += direction[term] * error / total
        for other in range(_TERMS):
            covariance[term, other] -= direction[term] * direction[other] / total
