"""Models on the Hugging Face Hub, named `owner/model` or `owner/model@revision`.

They live in the Hub client's own cache and follow its settings, such as HF_HUB_OFFLINE and
HF_ENDPOINT. One that is whole in the cache is not looked up again.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from pipeline import disk
from pipeline.errors import InputError
from pipeline.models.weights import DOWNLOADED, loaded_files, model_digest
from pipeline.sources.download.http import Unreachable
from pipeline.sources.download.transfer import Remote, exclusive, fetch_checked

WEIGHTS = "model.safetensors"


class Pin(NamedTuple):
    """The revision that a plain id stands for, and its weights."""

    revision: str
    sha256: str
    bytes: int


PINS = {
    "facebook/sam-vit-base": Pin(
        "70c1a07f894ebb5b307fd9eaaee97b9dfc16068f",
        "892c410e496344e527255ccdcb2cb7244a609acb5389c7c4fdba1288f861c579",
        374_979_480,
    ),
    "facebook/sam-vit-large": Pin(
        "6851e0441005b0fb96f2cc4dfac472f3d1b14af1",
        "a57e1b13cd1545938dfcbc9fb26df7f60de6650237a9383382a874a623564b81",
        1_249_428_136,
    ),
    "facebook/sam-vit-huge": Pin(
        "87aecf0df4ce6b30cd7de76e87673c49644bdf67",
        "edfb0462392541fca9af44ff039bfb32dbd0c939997f3abb77a26e23af7afd7c",
        2_564_432_288,
    ),
    "facebook/sam2.1-hiera-tiny": Pin(
        "de431c4043854a71d8101e17995dfe596bf101a5",
        "48c14467e5cf9e51870511feb72c89688e82dd74523142c0538b663e193ac2a7",
        155_908_064,
    ),
    "facebook/sam2.1-hiera-small": Pin(
        "ee5bba1d82bb8749febdf90f45e84b687142ba03",
        "0a4067b11ce1e23d5229203f11c718a823060d15a4b23fa2372a7d4b77cbbc60",
        184_305_280,
    ),
    "facebook/sam2.1-hiera-base-plus": Pin(
        "b7320756a13354e7530a63935656d35b2f91a290",
        "2012733a0de5d03efd1bba550a2847c4551be9ef2e0d497c83074df66189f780",
        323_476_296,
    ),
    "facebook/sam2.1-hiera-large": Pin(
        "665f8e2ad61cf5f53d65644ff27c8ee525124610",
        "dc407dce21301fd94abb395c5099b4f2c455fdc8a8f261ac3d0ea6d4cd197230",
        897_897_416,
    ),
}


def fetch_hub_file(name: str) -> tuple[Path, str]:
    """Fetch only a model's weights, for one that needs no config. Also returns their SHA-256."""
    from huggingface_hub import hf_hub_download

    model, revision, pin = _parse(name)
    if (path := _cached_file(name)) is None:
        with _explained(name):
            if pin:
                _fetch_blob(model, pin)
            path = Path(hf_hub_download(model, WEIGHTS, revision=revision))
    digest = disk.sha256(path)
    if pin and digest != pin.sha256:
        raise InputError(
            f"{path.resolve()} is not the published {model}: its SHA-256 is {digest}, not "
            f"{pin.sha256}. Delete that file and run the command again."
        )
    return path, digest


def fetch_hub_model(id_or_folder: str) -> tuple[Path, str]:
    """A folder with a model's configuration and safetensors, and one SHA-256 over those files."""
    folder = Path(id_or_folder).expanduser()
    if not folder.is_dir():
        folder = _cached_folder(id_or_folder) or _snapshot(id_or_folder, offline=False)
    if not _is_model(folder):
        raise InputError(
            f"{id_or_folder} lacks config.json or its *.safetensors weights. Pickled weights are "
            "not loaded: convert them with save_pretrained(FOLDER) and name that folder."
        )
    return folder.absolute(), model_digest(folder)


def describe_hub(name: str, whole_folder: bool) -> Remote:
    """What fetching would do, found with no network. Only a pinned model's size is known."""
    cached, pin = (_cached_folder if whole_folder else _cached_file)(name), _parse(name)[2]
    size = pin.bytes if pin else None
    return Remote(name, name, 0 if cached else size, size, cached)


def _parse(name: str) -> tuple[str, str | None, Pin | None]:
    model, _, revision = name.partition("@")
    if (pin := PINS.get(model)) and revision in ("", pin.revision):
        return model, pin.revision, pin
    return model, revision or None, None


def _cached_file(name: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    model, revision, _ = _parse(name)
    with _explained(name):
        found = try_to_load_from_cache(model, WEIGHTS, revision=revision)
    return Path(found) if isinstance(found, str) else None


def _cached_folder(name: str) -> Path | None:
    """Find the model in the cache, unless another program left its processor out."""
    with suppress(Unreachable):
        folder = _snapshot(name, offline=True)
        if _is_model(folder) and any(folder.glob("*processor_config.json")):
            return folder
    return None


def _snapshot(name: str, offline: bool) -> Path:
    from huggingface_hub import snapshot_download as download

    model, revision, _ = _parse(name)
    # A pattern also matches in subfolders, where training leaves its checkpoints.
    wanted = {"allow_patterns": [*DOWNLOADED], "ignore_patterns": ["*/*"]}
    with _explained(name):
        return Path(download(model, revision=revision, local_files_only=offline, **wanted))


def _fetch_blob(model: str, pin: Pin) -> None:
    """Put the weights where the client looks for them. Its own download would start over in
    each run, and would not check them."""
    from huggingface_hub import constants, get_token, hf_hub_url

    has_login = constants.ENDPOINT != "https://huggingface.co" and get_token()
    if constants.HF_HUB_OFFLINE or has_login:  # Only the client can log in to a mirror.
        return
    folder = Path(constants.HF_HUB_CACHE, f"models--{model.replace('/', '--')}")
    blob, unfinished = folder / "blobs" / pin.sha256, folder / "unfinished"
    with exclusive(unfinished / "blob"):
        if not blob.exists():
            url = hf_hub_url(model, WEIGHTS, revision=pin.revision)
            blob.parent.mkdir(exist_ok=True)
            fetch_checked(url, unfinished / WEIGHTS, pin.sha256).replace(blob)


def _is_model(folder: Path) -> bool:
    weights = [file for file in loaded_files(folder) if file.suffix == ".safetensors"]
    split = re.search(r"-of-(\d+)$", weights[0].stem) if weights else None
    return (folder / "config.json").is_file() and len(weights) >= (int(split[1]) if split else 1)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    from huggingface_hub import errors

    try:
        yield
    except InputError:
        raise
    except (errors.HFValidationError, errors.RepositoryNotFoundError) as error:
        raise InputError(
            f"{name} is neither a file or folder here nor a model that you can read on the "
            "Hugging Face Hub. Check the name; for a private or gated model, set HF_TOKEN."
        ) from error
    except errors.RevisionNotFoundError as error:
        raise InputError(f"{name}: the Hugging Face Hub has no such revision.") from error
    except errors.LocalEntryNotFoundError as error:
        if isinstance(error.__cause__, errors.HfHubHTTPError):
            raise InputError(
                f"The Hugging Face Hub answered {error.__cause__.response.status_code} for {name}, "
                "which is no file or folder here either. Check the name and the revision."
            ) from error
        raise Unreachable(
            f"Cannot reach the Hugging Face Hub to fetch {name}, which is neither in its cache "
            "nor a file or folder here."
        ) from error
    except errors.EntryNotFoundError as error:
        raise InputError(f"{name} has no {WEIGHTS}; download its file, and name that.") from error
    except Exception as error:  # The Hub's client passes on the errors of several HTTP libraries.
        raise InputError(
            f"Cannot fetch {name} from the Hugging Face Hub: {error}. Run the command again, "
            "or name a folder that holds the model."
        ) from error
