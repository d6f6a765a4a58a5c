import os
import subprocess
import sys
from pathlib import Path

import pytest

PROGRAM = """
from benchmarks.scheduler import all_different
from scheduler import compare

for result in compare(all_different(20), ["mgf", "mgf-static"], work_limit=50).values():
    print(result.cost.hex(), result.lower_bound.hex(), result.schedule)
"""


@pytest.mark.slow
def test_fresh_cached_and_unvectorised_kernels_give_the_same_bits(tmp_path):
    def run(**variables):
        return subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), **variables},
            cwd=Path(__file__).parents[2],
            capture_output=True,
            check=True,
        ).stdout

    fresh = run()
    assert list(tmp_path.rglob("*.nbc"))
    assert run() == fresh
    assert run(NUMBA_CPU_NAME="generic") == fresh


LARGE = """
from benchmarks.scheduler import all_different
from benchmarks.scheduler_systems import deployed
from scheduler import OnlineScheduler, lower_bound

problem = all_different(300)
print(lower_bound(problem, work_limit=1).hex())
print(OnlineScheduler(problem, "mgf", work_limit=1).decide([1 + n % 7 for n in range(300)]))
print(lower_bound(deployed(0, 12, lossy=True), tight=True, work_limit=500).hex())
"""


@pytest.mark.slow
def test_any_number_of_threads_gives_the_same_bits():
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", LARGE],
            env={**os.environ, "NUMBA_NUM_THREADS": threads},
            cwd=Path(__file__).parents[2],
        )
        for threads in "15"
    }
    assert len(outputs) == 1
