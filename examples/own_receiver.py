"""A receiver of your own, for a road that runs across the picture.

Each row of a stale mask slides at the speed that its traffic had in the earlier footage. That suits
steady traffic, and not queues that stop and go. Copy this file into a study, and then:

    mkdir -p conf/receiver
    echo '_target_: own_receiver.Lanes' > conf/receiver/lanes.yaml
    aoi run task.segmentation.receiver=lanes
"""

import numpy as np

from pipeline import Clip, Receiver

GAP = 5  # frames, over which a speed is measured


class Lanes(Receiver):
    def __init__(self, most: int = 6) -> None:
        self.most = most  # pixels a frame

    def fit(self, clip: Clip) -> None:
        assert clip.masks
        starts = np.flatnonzero(clip.masks.measured[:-GAP] & clip.masks.measured[GAP:])
        shifts = np.array(sorted(range(-self.most * GAP, self.most * GAP + 1), key=abs))
        overlap = np.zeros((len(shifts), clip.height))
        for start in starts[:: len(starts) // 100 + 1]:
            old, new = clip.masks.mask(start), clip.masks.mask(start + GAP)
            for place, shift in enumerate(shifts):
                overlap[place] += (np.roll(old, shift, axis=1) & new).sum(axis=1)
        speeds = shifts[overlap.argmax(axis=0)] / GAP
        self.pixels = {age: np.round(age * speeds).astype(int) for age in self.ages}

    def predict(self, update: np.ndarray, age: int) -> np.ndarray:
        width = update.shape[1]
        origins = np.arange(width) - self.pixels[age][:, None]
        inside = (origins >= 0) & (origins < width)
        return np.take_along_axis(update, origins % width, axis=1) & inside
