"""Importing Ultralytics without its effects on the user's machine and on this process."""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

import numpy as np
import torch

from pipeline.opencv import import_cv2


def import_ultralytics() -> ModuleType:
    """The package, with usage reporting, online checks and automatic installs off.

    Call this before any other import of it, since it reads the switches once. The user's
    settings file is neither read nor created.
    """
    os.environ.update(YOLO_OFFLINE="true", YOLO_AUTOINSTALL="false")
    if "ultralytics" not in sys.modules:
        with _process_settings_kept(), tempfile.TemporaryDirectory() as folder:
            os.environ.update(YOLO_CONFIG_DIR=folder, YOLO_VERBOSE="false")
            import ultralytics

            ultralytics.settings.update(sync=False)
    return sys.modules["ultralytics"]


@contextmanager
def _process_settings_kept() -> Iterator[None]:
    """The import sets thread counts and print formats, and replaces functions of others."""
    cv2 = import_cv2()
    environment, threads = dict(os.environ), cv2.getNumThreads()
    functions = torch.save, cv2.imread, cv2.imwrite, cv2.imshow
    torch.get_num_threads()  # Settles the count before OMP_NUM_THREADS is set to 1.
    try:
        with np.printoptions(), warnings.catch_warnings():
            yield
    finally:
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
        cv2.setNumThreads(threads)
        torch.save, cv2.imread, cv2.imwrite, cv2.imshow = functions
