"""The curves that the paper's authors released. They carry no licence, so users fetch their own."""

from pathlib import Path

from pipeline.sources.download import transfer

PUBLISHED_URL = (
    "https://raw.githubusercontent.com/Adampi210/MultiTask_RemoteInference_Code/"
    "c8d70ede8b0d7b105281f2a39eb4c58865109618/data"
)
SEGMENTATION_FILE = "smooth_segmentation_averaged_multi_k_loss_pk_data.csv"
TRAFFIC_FILE = "smooth_averaged_detection_test_loss_pk_data.csv"
SHA256 = {
    SEGMENTATION_FILE: "f110b3755b88b94c0e6e0c54ae62b1c3b047144812ac5ba224d84d7b3f0ed0eb",
    TRAFFIC_FILE: "db5e5b7b7f83b1aa60b68cce67b0ceccf91ad4c7271f758dfbfebcc59ae18f1f",
}


def fetch_published(cache: Path, url: str | None = None) -> Path:
    """The folder that holds both files. `url` is that of a mirror's folder."""
    paths = [transfer.fetch_checked(*file) for file in _files(cache, url)]
    return paths[0].parent


def describe_published(cache: Path, url: str | None = None) -> list[transfer.Remote]:
    return [transfer.describe_checked(*file) for file in _files(cache, url)]


def _files(cache: Path, url: str | None) -> list[tuple[str, Path, str]]:
    base = (url or PUBLISHED_URL).rstrip("/")
    folder = transfer.downloads_folder(cache) / "published"
    return [(f"{base}/{name}", folder / name, digest) for name, digest in SHA256.items()]
