"""A receiver of your own. It widens a stale mask, by as much as served the earlier footage best.

Copy this file into a study, and then:

    mkdir -p conf/receiver
    echo '_target_: own_receiver.Widen' > conf/receiver/widen.yaml
    aoi run task.segmentation.receiver=widen
"""

import numpy as np
from scipy.ndimage import maximum_filter

from pipeline import Clip, Receiver


class Widen(Receiver):
    def __init__(self, most: int = 8) -> None:
        self.most = most

    def fit(self, clip: Clip) -> None:
        assert clip.masks
        masks, self.pixels = clip.masks, {}
        for age in self.ages:
            starts = np.flatnonzero(masks.measured[:-age] & masks.measured[age:])
            scores = np.zeros(self.most + 1)
            for start in starts[:: len(starts) // 10 + 1]:
                old, new = masks.mask(start), masks.mask(start + age)
                for pixels in range(self.most + 1):
                    guess = maximum_filter(old, 2 * pixels + 1)
                    scores[pixels] += (guess & new).sum() / max((guess | new).sum(), 1)
            self.pixels[age] = int(scores.argmax())

    def predict(self, update: np.ndarray, age: int) -> np.ndarray:
        return maximum_filter(update, 2 * self.pixels[age] + 1)
