"""The base of every group of settings, and the one way in which a wrong setting is worded."""

import json
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from pipeline.errors import InputError


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @classmethod
    def parse(cls, options: Mapping[str, Any], role: str = "") -> Self:
        """Check the options. Errors begin with `role`, the section's name, such as `detector`."""
        try:
            # By way of JSON, where strict validation lets a mapping stand for a dataclass.
            return cls.model_validate_json(json.dumps(dict(options), default=str))
        except ValidationError as error:
            raise InputError(cls._describe(error, options, role)) from None

    @classmethod
    def _describe(cls, error: ValidationError, values: Mapping[str, Any], role: str) -> str:
        faults: dict[str, list[str]] = {}
        for fault in error.errors():
            name = ".".join(filter(None, (role, _setting_name(fault, values))))
            if fault["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
                known = f" ({role} has {', '.join(cls.model_fields)})" if role else ""
                faults[f"there is no setting {name}{known}"] = []
            elif fault["type"] == "missing":
                faults[f"{name} is missing"] = []
            else:
                cause = fault["msg"].removeprefix("Value error, ")
                causes = faults.setdefault(f"{name}={json.dumps(fault['input'])}: ", [])
                causes.append(cause.replace("Input should", "it should"))
        return "; ".join(subject + ", or ".join(causes) for subject, causes in faults.items())


def _setting_name(fault: Mapping[str, Any], params: Any) -> str:
    """Name the faulty setting, without what pydantic adds for the branches of a union."""
    parts = []
    for part in fault["loc"]:
        if (isinstance(params, dict) and part in params) or isinstance(part, int):
            parts.append(part)
            params = params[part] if isinstance(params, dict) or part < len(params) else None
    if fault["type"] == "missing":
        parts.append(fault["loc"][-1])
    return ".".join(map(str, parts))
