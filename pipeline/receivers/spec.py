"""From a name to a receiver, with one clear message for each fault in a user's class."""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Literal, Self

from pipeline.errors import InputError
from pipeline.models import plugin
from pipeline.receivers.base import Hold, Receiver
from pipeline.receivers.forecast import HISTORY, Forecaster

RECEIVERS = ("hold", "forecast", "flow")
BUILT_IN = {"masks": ("hold", "flow"), "boxes": RECEIVERS}


@dataclass(frozen=True)
class ReceiverSpec:
    name: str
    own: type[Receiver] | None  # the user's class
    options: Mapping[str, Any]

    @classmethod
    def of(cls, choice: Any, needs: str, history: int = HISTORY) -> "ReceiverSpec":
        """Take a built-in receiver's name, a user's class, or a spec."""
        if isinstance(choice, ReceiverSpec):
            return choice
        if isinstance(choice, type):
            return cls._of_class(choice.__name__, choice, {})
        if choice not in BUILT_IN[needs]:
            raise InputError(f"receiver={choice}: choose from {', '.join(BUILT_IN[needs])}")
        return cls(choice, None, {"history": history} if choice == "forecast" else {})

    @classmethod
    def from_config(cls, name: str, config: Mapping[str, Any]) -> Self:
        options, setting = dict(config), f"receiver.{name}"
        if name in BUILT_IN["boxes"]:
            raise InputError(f"conf/receiver/{name}.yaml: {name} is built in; choose another name")
        if not isinstance(target := options.pop("_target_", None), str):
            raise InputError(f"{setting} needs `_target_`, such as my_receivers.MyReceiver")
        return cls._of_class(name, plugin.load_class(target, f"{setting}._target_"), options)

    @classmethod
    def _of_class(cls, name: str, kind: type, options: Mapping[str, Any]) -> Self:
        if not issubclass(kind, Receiver) or inspect.isabstract(kind):
            raise InputError(
                f"receiver.{name}: {kind.__module__}.{kind.__name__} has to derive from "
                "pipeline.Receiver, and define `predict`"
            )
        plugin.check_options(kind, options, False, f"receiver.{name}")
        return cls(name, kind, options)

    @property
    def kind(self) -> type[Receiver]:
        if self.own:
            return self.own
        if self.name != "flow":
            return Hold if self.name == "hold" else Forecaster
        from pipeline.receivers.flow import Flow  # Numba is slow to import.

        return Flow

    def build(self, needs: Literal["masks", "boxes"], loss: str, ages: Sequence[int]) -> Receiver:
        receiver = self.kind(**self.options)
        receiver.needs, receiver.loss, receiver.ages = needs, loss, list(ages)
        return receiver

    def blamed(self) -> AbstractContextManager[None]:
        return plugin.blamed(f"receiver.{self.name}", self.own or Receiver)


HOLD = ReceiverSpec("hold", None, {})
