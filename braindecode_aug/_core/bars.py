"""Progress bars for long work in the library."""

import sys

from tqdm.auto import tqdm


def progress_bar(title: str, total: int, unit: str, verbose: bool) -> tqdm:
    """Open a bar on a terminal or in a notebook; a log file gets one line in its place."""
    # With None, tqdm draws only where it can redraw.
    bar = tqdm(total=total, desc=title, unit=unit, leave=False, disable=None if verbose else True)
    if verbose and bar.disable:
        print(f"{title}: 0/{total} {unit}s", file=sys.stderr)
    return bar
