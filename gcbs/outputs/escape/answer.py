"""All that is known of the escapes at one point."""

from statistics import fmean
from typing import Any

from gcbs.outputs.escape.entry import Escapes
from gcbs.outputs.job import Computed
from gcbs.outputs.times import rows
from gcbs.sampling.passages.outcome import Passages


def answer(entry: Escapes, part: Computed, of: str, seed: int) -> dict[str, Any]:
    batches = part.outcomes(Passages)
    asked = {"start": entry.start, "threshold": entry.threshold, "of": of}
    own = {"not_escaped": fmean(batch.stuck for batch in batches)}
    return part.beside(asked | rows.answer("time", batches, own, seed, entry.target_error))
