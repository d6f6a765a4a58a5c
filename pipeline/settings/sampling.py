"""The settings that say how many frames the segmenter runs on."""

import json
import zlib
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import Field

from pipeline.settings.base import Section


class Sampling(Section):
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    tolerance: Annotated[float, Field(gt=0)] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0

    @property
    def is_on(self) -> bool:
        return self.share < 1 or self.tolerance is not None


def sample_digest(setting: Callable[[str], Any]) -> int:
    """Digest the settings outside `sampling` that decide which frames are taken.

    It is 0 when every frame is taken, so that changing them then extracts nothing again.
    """
    names = ["max_age", "frames_per_slot"]
    if setting("sampling.tolerance") is not None:
        names += ["seed", "resamples", "regions", "tasks", "task"]
        names += ["receiver"] if setting("receiver") else []
    elif setting("sampling.share") in (1, None):
        return 0
    return zlib.crc32(json.dumps(list(map(setting, names)), sort_keys=True, default=str).encode())
