"""Keep freed memory in the process between training steps."""

import ctypes
import platform
from functools import cache

MAX_RETAINED = 2**30
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def retain_freed_memory() -> None:
    """Let glibc keep up to 1 GB that was freed, and leave other allocators as they are.

    By default it hands a step's activations back to the kernel, and faults them in again on the
    next step. That can take as long as the arithmetic, and more when fits run side by side.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)  # the most that glibc takes
        mallopt(_M_TRIM_THRESHOLD, MAX_RETAINED)
