import os
import sys

# `python -m` puts the current folder first, where a signal.py would replace Python's own.
if sys.path[0] == os.getcwd():
    del sys.path[0]

from gcbs.cli import main  # noqa: E402

raise SystemExit(main())
