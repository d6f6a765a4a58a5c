"""Importing OpenCV, and opening files with it."""

import os
from pathlib import Path
from typing import Any

from pipeline.errors import InputError

_FFMPEG_QUIET = "-8"
_OPENCV_SILENT = 0


def import_cv2() -> Any:
    """Import cv2, or raise an InputError that says which system library to install."""
    # FFmpeg prints a line for every damaged block. OpenCV reads this when it opens its first file.
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", _FFMPEG_QUIET)
    try:
        import cv2
    except ImportError as error:
        if ".so" not in str(error):
            raise
        raise InputError(
            f"OpenCV cannot load a system library ({error}). Install it with "
            "`apt-get install libgl1 libglib2.0-0` or `dnf install mesa-libGL glib2`. Without "
            "root, use the build that needs neither: `pip uninstall -y opencv-python && "
            "pip install --force-reinstall --no-deps opencv-python-headless`."
        ) from error
    return cv2


def open_capture(path: Path) -> Any:
    """A `cv2.VideoCapture` on a file. It gives no frame if the file is not a video."""
    cv2 = import_cv2()
    logs = getattr(cv2.utils, "logging", cv2)  # where the level is set differs by release
    level = logs.setLogLevel(_OPENCV_SILENT)
    try:
        return cv2.VideoCapture(file_name(path), cv2.CAP_FFMPEG)
    except cv2.error as error:
        if isinstance(file_name(path), str):
            raise
        raise InputError(
            f"This release of OpenCV cannot open {str(path)!a}, whose path is not UTF-8. "
            "Rename it, or upgrade opencv-python."
        ) from error
    finally:
        logs.setLogLevel(level)


def file_name(path: Path) -> str | bytes:
    """A path as OpenCV can take it.

    FFmpeg takes a relative name with a colon for a URL, and a str that is not UTF-8 crashes cv2.
    """
    name = os.fsencode(path.absolute())
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name
