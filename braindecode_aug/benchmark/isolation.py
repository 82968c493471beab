"""The conditions under which a fit runs, so that its score and time do not depend on other fits."""

import ctypes
import platform
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import threadpool_limits

# PyTorch's random state is global, so fits on different threads must not overlap.
_ONE_AT_A_TIME = threading.Lock()
MAX_RETAINED = 2**30
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def hide_import_warnings() -> None:
    """Hide what MNE says to braindecode on import, which a user can do nothing about."""
    warnings.filterwarnings("ignore", "Montage name", FutureWarning)


@contextmanager
def isolated() -> Iterator[None]:
    """Run quietly on one thread, so that scores do not depend on how many fits run at once."""
    import mne  # The runner imports this module before it starts its workers.
    import torch

    retain_freed_memory()
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        threads = torch.get_num_threads()
        was_flushing = not torch.tensor(1e-40, dtype=torch.float32, device="cpu").mul(2).item()
        try:
            with threadpool_limits(1):
                torch.set_num_threads(1)
                # Many processors are slow with subnormal numbers (below 1e-38), so flush them to zero.
                # On 2b, CropCat's weight decay makes half of EEGNet's and Deep4Net's weights subnormal.
                torch.set_flush_denormal(True)
                yield
        finally:
            torch.set_flush_denormal(was_flushing)
            torch.set_num_threads(threads)
            torch.cuda.empty_cache()  # Other workers may need the memory.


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
