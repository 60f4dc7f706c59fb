import os
import platform
import subprocess
import sys

import pytest

FAULTS = """
import resource
import numpy as np
from mixedlangevin.compiler.allocator import keep_scratch

def faults():
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    for _ in range(50):
        np.ones(2**17)
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

without = faults()
keep_scratch()
print(without, faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is told")
def test_scratch_space_is_kept_in_the_environment_of_a_dask_worker():
    as_dask = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output([sys.executable, "-c", FAULTS], env=as_dask)
    without, kept = map(int, printed.split())
    assert kept < without / 10
