"""From a way's config to the way, with one clear message for each fault in a user's class."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pipeline.errors import InputError
from pipeline.imports import is_ours
from pipeline.models import plugin
from pipeline.sending.base import Way
from pipeline.sources.recording import Video

SENDS = ("frame", "feature", "output")
# Raise it with any change that alters a built-in way's streams, so that cached shards go stale.
REVISION = 1
MAX_KEYFRAME_SECONDS = 120  # A shard sends all frames since the last keyframe again.
FLOATS, OUTPUT = "pipeline.sending.floats.Floats", "pipeline.sending.output.Output"


@dataclass(frozen=True)
class WaySpec:
    """It names its class, so that a worker can unpickle it before finding the user's module."""

    name: str
    target: str
    options: Mapping[str, Any]
    sends: str
    keyframe_seconds: float | None = None  # of a way with memory

    @classmethod
    def from_config(cls, name: str, config: Mapping[str, Any]) -> Self:
        options, setting = dict(config), f"send.{name}"
        if not isinstance(target := options.pop("_target_", None), str):
            raise InputError(f"{setting} needs `_target_`, such as my_ways.MyWay")
        kind = plugin.load_class(target, f"{setting}._target_")
        if not issubclass(kind, Way) or inspect.isabstract(kind):
            raise InputError(
                f"{setting}._target_={target} has to derive from pipeline.Way, "
                "and define `compress` and `decompress`"
            )
        if getattr(kind, "sends", None) not in SENDS:
            raise InputError(f"{setting}: {target}.sends has to be one of {', '.join(SENDS)}")
        plugin.check_options(kind, options, False, setting)
        spec = cls(name, target, options, kind.sends)
        if not kind.has_memory:
            return spec
        if kind.sends == "feature":
            raise InputError(
                f"{setting}: a way with memory can send the frame or the output. Features are not "
                "stored, so those since the last keyframe would not be at hand"
            )
        seconds = spec.build().keyframe_seconds
        if type(seconds) not in (int, float) or not 0 < seconds <= MAX_KEYFRAME_SECONDS:
            raise InputError(
                f"{setting}: keyframe_seconds must be above 0 and at most {MAX_KEYFRAME_SECONDS}, "
                f"not {seconds!r}"
            )
        return replace(spec, keyframe_seconds=seconds)

    @property
    def has_memory(self) -> bool:
        return self.keyframe_seconds is not None

    @property
    def is_users(self) -> bool:
        return not is_ours(self.target)

    def key_interval(self, video: Video, step: int) -> int:
        """Count the frames between keyframes, in a stream of every `step`-th of the video."""
        if self.keyframe_seconds is None:
            return 1
        if not video.fps:
            raise InputError(
                f"send.{self.name} has a keyframe every {self.keyframe_seconds:g} s, but the frame "
                f"rate of {video.name} is unknown; set videos.fps"
            )
        return max(round(self.keyframe_seconds * video.fps / step), 1)

    def is_stored(self, precision: str) -> bool:
        """Say whether it is the feature or the output as extraction stores them anyway."""
        return (self.target, self.options) in ((OUTPUT, {}), (FLOATS, {"precision": precision}))

    def fingerprint(self) -> dict[str, Any]:
        """List all that its streams depend on, as JSON. Its name is no part of that."""
        code = plugin.source_digest(plugin.load_class(self.target))
        return {"target": self.target, "options": self.options, "code": code, "revision": REVISION}

    def build(self) -> Way:
        kind = plugin.load_class(self.target)
        with plugin.blamed(f"send.{self.name}", kind):
            return kind(**self.options)
