"""A picklable description of a model, which can be checked and keyed without building it."""

import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pipeline.errors import InputError
from pipeline.models import opened, plugin
from pipeline.models.base import Detector, Segmenter
from pipeline.models.catalogue import ADAPTED, BUILT_IN, BuiltIn, Download, MotionOptions
from pipeline.models.devices.selection import keep_freed_memory
from pipeline.models.effort import CORE, speed_of
from pipeline.models.weights import (
    HUB_ID,
    as_read,
    check_one_file,
    is_hub_id,
    is_padded,
    listing_digest,
    model_digest,
    weights_digest,
)

METHODS = {"segmenter": ("encode", "decode"), "detector": ("detect",)}
BATCH_OPTIONS = ("batch_size", "points_per_batch")


@dataclass(frozen=True)
class ModelSpec:
    target: str
    options: dict[str, Any]
    weights: Path | None = None
    weights_sha256: str | None = None
    hub_id: str | None = None  # if the `weights` setting is one; `weights` is only ever a path

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "ModelSpec":
        """Read the plain dict of a `segmenter` or `detector` group."""
        options = dict(config)
        target, weights = options.pop("_target_", None), options.pop("weights", None)
        if not isinstance(target, str) or target == "???":
            raise InputError("a segmenter or detector needs `_target_`, such as my_models.MyClass")
        reads = BUILT_IN[target].reads if target in BUILT_IN else None
        if weights is None:
            folder = Path(str(options.get("model"))).expanduser()
            return cls(target, options, folder if reads == "folder" and folder.is_dir() else None)
        if reads and is_hub_id(name := str(weights)):
            for size, hub_id in BUILT_IN[target].published.items():
                if hub_id == name.partition("@")[0]:
                    options["model"] = size
            return cls(target, options, hub_id=name)
        return cls(target, options, as_read(Path(str(weights)).expanduser(), reads))

    def check(self, role: str) -> None:
        """Refuse a wrong class or option by its full name. `role` is segmenter or detector."""
        if built_in := self.built_in:
            self._check_built_in(built_in, role)
            return
        model = plugin.load_class(self.target, f"{role}._target_")
        for method in METHODS[role]:
            if not callable(getattr(model, method, None)):
                raise InputError(
                    f"{role}._target_={self.target} is not a {role}: it has no `{method}` method"
                )
        options = plugin.own_options(model, self.options)
        plugin.check_options(model, options, self.weights is not None, role)

    def download(self) -> Download | None:
        """What has to be fetched before `build`, if anything."""
        built_in = self.built_in
        if self.weights is not None or built_in is None or built_in.download is None:
            return None
        if self.hub_id:
            return Download("hub", self.hub_id)
        return built_in.download(self.options["model"])

    def check_weights(self) -> None:
        """Refuse weights that a run would, if they are at hand. A built-in model maps its file
        and runs nothing, so this takes seconds."""
        if self.built_in and self.weights and not self.is_adapted:
            exact = {"precision": "fp32"} if "precision" in self.options else {}
            replace(self, options=self.options | exact).build("cpu")

    def digest(self) -> str | None:
        """Hash the weights. Of a built-in model's folder, only what is loaded counts."""
        if self.weights and self.reads_folder and self.weights.is_dir():
            return model_digest(self.weights)
        return weights_digest(self.weights) if self.weights else None

    def as_first_keyed(self) -> "ModelSpec | None":
        """Give this model as releases up to 0.3 keyed it, by files that it does not load too."""
        folder = self.weights
        if not (folder and self.reads_folder and folder.is_dir()) or is_padded(folder):
            return None
        if folder.parent.name == "snapshots":  # in the hub's cache
            digest = listing_digest([*folder.glob("*.json"), *folder.glob("*.safetensors")])
        else:
            digest = weights_digest(folder)
        return None if digest == self.weights_sha256 else replace(self, weights_sha256=digest)

    def fingerprint(self) -> dict[str, Any]:
        """Everything that the model's output depends on, as JSON."""
        digest = self.weights_sha256 or self.digest()
        identity: dict[str, Any] = {"target": self.target, "weights_sha256": digest}
        if built_in := self.built_in:
            options = built_in.identity(self.options)
            if digest is not None:
                # It only says which weights to fetch, and may be a path.
                options.pop("model", None)
            identity["revision"] = built_in.revision
        else:
            model = plugin.load_class(self.target)
            options = plugin.own_options(model, self.options)
            identity["source_sha256"] = plugin.source_digest(model)
        kept = sorted(options.keys() - BATCH_OPTIONS)
        return {**identity, "options": {name: options[name] for name in kept}}

    @property
    def reads_folder(self) -> bool:
        return bool(self.built_in and self.built_in.reads == "folder")

    @property
    def uses_attention(self) -> bool:
        if built_in := self.built_in:
            return built_in.uses_attention and self.options.get("views") != "plain"
        return bool(getattr(plugin.load_class(self.target), "uses_attention", False))

    @property
    def uses_boxes(self) -> bool:
        """Whether this segmenter is prompted by the detector's boxes."""
        if self.built_in:
            return self.options.get("prompts") == "boxes"
        return bool(getattr(plugin.load_class(self.target), "uses_boxes", False))

    @property
    def is_adapted(self) -> bool:
        """Whether the adapt stage makes its weights. Until then `weights` is where that starts."""
        return self.target == ADAPTED

    @property
    def is_motion(self) -> bool:
        return bool(self.built_in and self.built_in.options is MotionOptions)

    @property
    def uses_torch(self) -> bool:
        """A plug-in does if its constructor takes `device`."""
        if built_in := self.built_in:
            return built_in.uses_torch
        return "device" in plugin.keywords(plugin.load_class(self.target))

    @property
    def is_stateful(self) -> bool:
        """Whether it learns from past frames. No built-in model on torch does."""
        on_torch = self.built_in and self.built_in.uses_torch
        return not on_torch and hasattr(plugin.load_class(self.target), "restart")

    @property
    def may_send_floats(self) -> bool:
        """A plug-in's feature is not known until it has run."""
        return self.built_in is None or self.built_in.float_feature

    def source_file(self) -> Path | None:
        return None if self.built_in else plugin.source_file(plugin.load_class(self.target))

    def build(self, device: str) -> Any:
        """The segmenter or detector, from local files alone."""
        if built_in := self.built_in:
            self._check_built_in(built_in, built_in.role)
            if download := self.download():
                raise InputError(
                    f"{download.name} has not been fetched: run the fetch stage, "
                    f"or set {built_in.role}.weights to a local copy"
                )
            if self.is_adapted and self.weights is None:
                raise InputError("detector=adapted has not been trained: run the adapt stage")
        model = plugin.load_class(self.target)
        if self.weights:
            opened.ignore(self.weights)
        arguments = plugin.own_options(model, self.options)
        supplied = {"device": device, "weights": self.weights}
        for name in supplied.keys() & plugin.keywords(model):
            if supplied[name] is not None:
                arguments[name] = supplied[name]
        if device == "cpu":
            keep_freed_memory()
        built = model(**arguments)
        if not isinstance(built, Segmenter | Detector):
            raise InputError(
                f"_target_={self.target} is neither a segmenter (`encode` and `decode`) "
                "nor a detector (`detect`)"
            )
        return built

    @property
    def built_in(self) -> BuiltIn | None:
        return BUILT_IN.get(self.target)

    def _check_built_in(self, built_in: BuiltIn, role: str) -> None:
        if built_in.role != role:
            raise InputError(f"{role}._target_={self.target} is a {built_in.role}, not a {role}")
        built_in.options.parse(self.options, role)
        if self.weights is not None and built_in.download is None and not self.is_adapted:
            raise InputError(f"{role}.weights is set, but this model has no weights")
        if self.weights is not None and built_in.reads == "file":
            check_one_file(self.weights, role)
        named = (self.hub_id or "").partition("@")[0]
        for other in BUILT_IN.values():
            if other is not built_in and named in other.published.values():
                raise InputError(f"{role}.weights={self.hub_id} needs {other.setting}")
        download = self.download()
        if download and download.kind == "hub" and not HUB_ID.fullmatch(download.name):
            raise InputError(f"{role}.model={download.name} is neither a folder nor a hub id")
        for module in built_in.extra_modules:
            if importlib.util.find_spec(module) is None:
                raise InputError(
                    f"this {role} needs {module}, which is not installed: run "
                    f"pip install '.[{built_in.extra}]' in the aoi-curves checkout, "
                    f"or pip install {' '.join(built_in.extra_modules)}"
                )


def rough_seconds(spec: ModelSpec, device: str, size: tuple[int, int], cores: int) -> float | None:
    """Guess the time for a frame of this size without building the model. None for a plug-in."""
    if not (spec.built_in and spec.built_in.work):
        return None
    work = spec.built_in.work(spec.options, spec.weights, size)
    return work / (speed_of(device, cores) if spec.uses_torch else CORE)
