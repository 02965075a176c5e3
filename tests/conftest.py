import gc
import os
import signal

# Before numpy loads: tests run side by side, and each should keep to one core.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "agg"
# Under nohup or `&` the shell ignores Ctrl-C, and the processes of a test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(100_000)  # as in a gcbs process


def pytest_sessionstart():
    """Parse the code once for all processes that tests start, as Snakemake does for its jobs."""
    from gcbs import digest

    digest.code_digest("gcbs.cli", "gcbs.api", "gcbs.figures.plot", "gcbs.claims.report")
    digest.hand_down()
