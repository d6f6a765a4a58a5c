import os
from pathlib import Path

import pytest

# Test workers share the cores, where a thread that spins keeps the one it waits for from running.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# Waking a passive thread costs more than the tests' small tensors gain from it.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference():
    """The folder of published values and real clips, which the project may not ship."""
    folder = os.environ.get("AOI_REFERENCE_DATA")
    if not folder:
        pytest.skip("AOI_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()
