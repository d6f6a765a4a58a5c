"""From a way's config to the way, with one clear message for each fault in a user's class."""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

from pipeline.errors import InputError
from pipeline.models import plugin
from pipeline.sending.base import Way

SENDS = ("frame", "feature", "output")
# Raise it with any change that alters a built-in way's streams, so that cached shards go stale.
REVISION = 1
FLOATS, OUTPUT = "pipeline.sending.floats.Floats", "pipeline.sending.output.Output"


@dataclass(frozen=True)
class WaySpec:
    """It names its class, so that a worker can unpickle it before finding the user's module."""

    name: str
    target: str
    options: Mapping[str, Any]
    sends: str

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
        return cls(name, target, options, kind.sends)

    def is_stored(self, precision: str) -> bool:
        """Whether it is the feature or the output as extraction stores them anyway."""
        return (self.target, self.options) in ((OUTPUT, {}), (FLOATS, {"precision": precision}))

    def fingerprint(self) -> dict[str, Any]:
        """Everything that its streams depend on, as JSON. Its name is no part of that."""
        code = plugin.source_digest(plugin.load_class(self.target))
        return {"target": self.target, "options": self.options, "code": code, "revision": REVISION}

    def build(self) -> Way:
        with self.blamed():
            return plugin.load_class(self.target)(**self.options)

    def blamed(self) -> AbstractContextManager[None]:
        return plugin.blamed(f"send.{self.name}", plugin.load_class(self.target))
