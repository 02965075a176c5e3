"""All that is known of switching at one point."""

from typing import Any

from gcbs.outputs.job import Computed
from gcbs.outputs.switching.entry import Switching
from gcbs.outputs.times import rows
from gcbs.sampling.passages.outcome import Passages


def answer(entry: Switching, part: Computed, seed: int) -> dict[str, Any]:
    batches = part.outcomes(Passages)
    own = {
        "method": max(batch.method for batch in batches),  # splitting, if any batch took to it
        "passages": sum(batch.times for batch in batches),
    }
    levels = dict(zip(("low", "high"), entry.levels, strict=True))
    return part.beside(levels | rows.answer("rate", batches, own, seed, entry.target_error))
