"""A fitted receiver as one .npz file: its arrays and a JSON header, with no pickle."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.disk import atomic_write, check_version
from pipeline.errors import InputError
from pipeline.receivers.base import Receiver
from pipeline.receivers.spec import ReceiverSpec

FORMAT, VERSION = "aoi-receiver", 1
MAX_BYTES = 10**9  # of the arrays, unpacked
_PREFIX = "state_"


def receiver_path(task_folder: Path, place: int) -> Path:
    """Give the file of the video at that place in the task's curves, counted from 0."""
    return task_folder / "receivers" / f"{place}.npz"


def receiver_arrays(receiver: Receiver, spec: ReceiverSpec, video: str) -> dict[str, np.ndarray]:
    """Give what its file holds. A state that cannot be stored is an `InputError`."""
    arrays: dict[str, np.ndarray] = {}
    state = {name: _plain(value, arrays, name) for name, value in receiver.state().items()}
    if (size := sum(array.nbytes for array in arrays.values())) > MAX_BYTES:
        raise InputError(f"its arrays take {size:,} bytes, over the limit of {MAX_BYTES:,}")
    header = {"format": FORMAT, "version": VERSION, "receiver": spec.name, "video": video}
    header |= {"needs": receiver.needs, "loss": receiver.loss, "ages": list(receiver.ages)}
    return arrays | {"header": np.array(json.dumps(header | {"state": state}))}


def write_receiver(path: Path, arrays: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        np.savez_compressed(file, **arrays)


def read_receiver(path: Path, spec: ReceiverSpec, video: str) -> Receiver:
    """Build the receiver that the settings name. The file never decides what code runs."""
    mend = "`dvc checkout --force` restores it"
    try:
        header, state = _read(path)
        if (header["receiver"], header["video"]) != (spec.name, video):
            raise InputError(
                f"it is {header['receiver']} as fitted to {header['video']}, "
                f"where {spec.name} as fitted to {video} was expected"
            )
        if header["needs"] not in ("masks", "boxes"):
            raise InputError(f"it is for {header['needs']!r}, not masks or boxes")
        with spec.blamed():
            receiver = spec.build(header["needs"], header["loss"], header["ages"])
            receiver.restore(state)
    except InputError as error:
        raise InputError(f"{path} cannot be used: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}; {mend}") from None
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged ({error}); {mend}") from None
    return receiver


# What ZIP, NumPy and JSON raise for a file that is cut short, altered or of another kind.
_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, TypeError, RuntimeError,
    MemoryError,
)  # fmt: skip


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > 1.1 * MAX_BYTES:
            raise InputError(f"it unpacks to {size:,} bytes, over the limit of {MAX_BYTES:,}")
        if member := archive.testzip():
            raise ValueError(f"{member} fails its checksum")
    with np.load(path, allow_pickle=False) as file:
        arrays = dict(file)
    header = json.loads(np.asarray(arrays["header"]).item())
    if header["format"] != FORMAT:
        raise InputError(f"its format is {header['format']}, not {FORMAT}")
    check_version("it", header["version"], VERSION)
    return header, {name: _value(plain, arrays) for name, plain in dict(header["state"]).items()}


def _plain(value: Any, arrays: dict[str, np.ndarray], name: str) -> Any:
    """Give the value as JSON, in which each object names one kind. Arrays go to `arrays`."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays[key := f"{_PREFIX}{len(arrays)}"] = np.array(value)
        return {"array" if isinstance(value, np.ndarray) else "scalar": key}
    if type(value) is dict:
        return {"dict": [_plain(list(item), arrays, name) for item in value.items()]}
    if type(value) in (list, tuple):
        items = [_plain(item, arrays, name) for item in value]
        return items if type(value) is list else {"tuple": items}
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(
        f"`{name}` has the type {type(value).__name__}. Define `state` and `restore`, with only "
        "arrays, numbers, text, and lists, tuples and dicts of those"
    )


def _value(plain: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(plain, list):
        return [_value(item, arrays) for item in plain]
    if not isinstance(plain, dict):
        return plain
    ((kind, content),) = plain.items()
    if kind in ("dict", "tuple"):
        return (dict if kind == "dict" else tuple)(_value(content, arrays))
    array = np.asarray(arrays[content])
    array = array.astype(array.dtype.newbyteorder("="), order="C")
    return array if kind == "array" else array[()]
