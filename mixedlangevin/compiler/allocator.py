"""Have the C library keep the kernels' scratch space between calls."""

import ctypes
import platform
from functools import cache

# glibc's own names and numbers, from malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_KEPT = 30 * 2**20


@cache
def keep_scratch() -> None:
    """glibc would return that space to the system, and fault it in again at every call.

    These are the limits that it comes to by itself once a large block has been freed. It never
    does in a Dask worker, which starts with a fixed low one and then fits at half the speed.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
