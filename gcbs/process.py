"""The start and the end of a gcbs process, which is a command or a job of the workflow."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable

from gcbs.errors import GcbsError


def prepare() -> None:
    # The matrices here are small, and idle BLAS threads would spin on cores that are not ours.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Nothing is shown on a screen, and matplotlib will not load if a notebook's backend is absent.
    os.environ["MPLBACKEND"] = "agg"
    warnings.formatwarning = lambda message, *where: f"gcbs: warning: {message}\n"  # type: ignore[assignment, misc]
    # Loading libraries makes many objects and no garbage: collect rarely, and not at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def exit_status(run: Callable[[], None]) -> int:
    """Return the exit status of `run`. An expected error gives 2 and one line, not a traceback."""
    try:
        run()
    except (GcbsError, OSError) as error:
        print(f"gcbs: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
