"""Handing the study to its jobs, in their environment.

A job must not read the config again, because that may have been edited while the job was queued.
Nor can it read a copy, because a dry run writes no files.
"""

import base64
import itertools
import json
import os
import textwrap
import zlib
from collections.abc import Iterable

from gcbs.errors import GcbsError
from gcbs.workflow.study import Study

_PREFIX = "GCBS_STUDY_"
_LONGEST = 100_000  # characters in one variable; Linux allows 131,072


def number_after(variables: Iterable[str]) -> int:
    """Return how many studies these variables hold. Each `module` has a study of its own."""
    return sum(name.startswith(_PREFIX) and name.endswith("_0") for name in variables)


def send(study: Study, number: int) -> None:
    packed = zlib.compress(json.dumps([study.data, study.plotting, study.root]).encode())
    pieces = textwrap.wrap(base64.b64encode(packed).decode(), _LONGEST)
    for name in variables(number):  # of a Snakemake that has started this one
        del os.environ[name]
    os.environ.update({f"{_PREFIX}{number}_{index}": piece for index, piece in enumerate(pieces)})


def variables(number: int) -> list[str]:
    """Return the names of the variables that hold a study."""
    names = (f"{_PREFIX}{number}_{index}" for index in itertools.count())
    return list(itertools.takewhile(os.environ.__contains__, names))


def receive(number: int) -> Study:
    if not (text := "".join(os.environ[name] for name in variables(number))):
        raise GcbsError(
            f"this job lacks the variable {_PREFIX}{number}_0, which holds the study. "
            "Let the cluster pass Snakemake's environment on to its jobs."
        )
    return Study(*json.loads(zlib.decompress(base64.b64decode(text))))
