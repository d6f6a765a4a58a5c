"""From a task's config to the task, with one clear message for each fault in a user's class."""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from pipeline.errors import InputError
from pipeline.models import plugin
from pipeline.tasks.base import InferenceTask

ROLE_FOR = {"masks": "segmenter", "boxes": "detector"}


@dataclass(frozen=True)
class TaskSpec:
    name: str
    kind: type[InferenceTask]
    options: Mapping[str, Any]
    truth: Literal["model", "labels"]
    send: tuple[str, ...] = ()  # the names of its ways of sending

    @classmethod
    def from_config(cls, name: str, config: Mapping[str, Any]) -> Self:
        options, setting = dict(config), f"task.{name}"
        target, truth = options.pop("_target_", None), options.pop("truth", "model")
        if not isinstance(target, str):
            raise InputError(f"{setting} needs `_target_`, such as my_tasks.MyTask")
        kind = plugin.load_class(target, f"{setting}._target_")
        if not issubclass(kind, InferenceTask):
            raise InputError(
                f"{setting}._target_={target} does not derive from pipeline.tasks.SignalTask"
            )
        if inspect.isabstract(kind):
            missing = " and ".join(f"`{method}`" for method in sorted(kind.__abstractmethods__))
            raise InputError(f"{setting}._target_={target} has to define {missing}")
        if kind.needs not in ROLE_FOR:
            raise InputError(f"{setting}: {target}.needs is masks or boxes, not {kind.needs!r}")
        if truth not in ("model", "labels"):
            raise InputError(f"{setting}.truth={truth}: choose from model, labels")
        # A user's class may have an option of this name already.
        send = None if "send" in plugin.keywords(kind) else options.pop("send", None)
        send = [kind.default_way()] if send is None else send
        if not (send and isinstance(send, list) and all(isinstance(way, str) for way in send)):
            raise InputError(f"{setting}.send={send}: expected a list, such as [feature,output]")
        plugin.check_options(kind, options, False, setting)
        return cls(name, kind, options, truth, tuple(send))

    @property
    def role(self) -> str:
        """Name the model whose output the task reads."""
        return ROLE_FOR[self.kind.needs]

    @property
    def own_file(self) -> Path | None:
        """Give the file of the class, or None if it is built in."""
        built_in = self.kind.__module__.startswith("pipeline.")
        return None if built_in else plugin.source_file(self.kind)

    def build(self) -> InferenceTask:
        with self.blamed():
            return self.kind(**self.options)

    def blamed(self) -> AbstractContextManager[None]:
        return plugin.blamed(f"task.{self.name}", self.kind)
