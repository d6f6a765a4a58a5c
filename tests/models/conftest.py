import sys

import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "yolo_file" in getattr(item, "fixturenames", ()):  # It trains a network.
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def sam_file(tmp_path_factory):
    from tests.models.small import write_small_sam

    path = tmp_path_factory.mktemp("sam") / "small.pth"
    write_small_sam(path)
    return path


@pytest.fixture(scope="session")
def yolo_file(tmp_path_factory):
    from tests.models.small import write_small_yolo

    path = tmp_path_factory.mktemp("yolo") / "small.pt"
    write_small_yolo(path)
    return path


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty working directory, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)
