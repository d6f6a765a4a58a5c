"""From a task's config to the task, with one clear message for each fault in a user's class."""

import inspect
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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
        plugin.check_options(kind, options, False, setting)
        return cls(name, kind, options, truth)

    @property
    def role(self) -> str:
        """The model whose output the task reads."""
        return ROLE_FOR[self.kind.needs]

    @property
    def own_file(self) -> Path | None:
        """Where the class is, unless it is built in."""
        built_in = self.kind.__module__.startswith("pipeline.")
        return None if built_in else plugin.source_file(self.kind)

    def build(self) -> InferenceTask:
        with self.blamed():
            return self.kind(**self.options)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Name the task in any fault, and the line if it is in the user's file."""
        try:
            yield
        except InputError as error:
            raise InputError(f"task.{self.name}: {error}") from None
        except (Exception, SystemExit) as error:
            if (file := self.own_file) is None:
                raise
            calls = traceback.extract_tb(error.__traceback__)
            lines = [call.lineno for call in calls if Path(call.filename).resolve() == file]
            place = f"{file.name}, line {lines[-1]}" if lines else file.name
            raise InputError(
                f"task.{self.name}: {place}: {type(error).__name__}: {error}"
            ) from None
