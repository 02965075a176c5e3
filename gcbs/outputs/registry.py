"""Every kind of entry. The config, the workflow, the commands and the functions follow from it."""

from collections.abc import Mapping
from typing import Any

from gcbs.config import schema
from gcbs.outputs.averages import AVERAGES
from gcbs.outputs.closures import CLOSURES
from gcbs.outputs.escape import ESCAPE
from gcbs.outputs.evolution import EVOLUTION
from gcbs.outputs.kind import Kind
from gcbs.outputs.potential import POTENTIAL
from gcbs.outputs.spectrum import SPECTRUM
from gcbs.outputs.sweep import SWEEP
from gcbs.outputs.switching import SWITCHING
from gcbs.outputs.threshold import THRESHOLD
from gcbs.outputs.trajectory import TRAJECTORY

_REGISTERED: tuple[Kind[Any], ...] = (
    POTENTIAL,
    SWEEP,
    CLOSURES,
    THRESHOLD,
    TRAJECTORY,
    SPECTRUM,
    SWITCHING,
    ESCAPE,
    AVERAGES,
    EVOLUTION,
)

KINDS = {kind.entry.kind: kind for kind in _REGISTERED}
SECTIONS = {kind.entry.section: kind.entry for kind in _REGISTERED}
COMMANDS = {command.name: command for kind in _REGISTERED for command in kind.commands}


def validate(data: Mapping[str, Any]) -> schema.Config:
    """Return the checked config, which may hold entries of every kind."""
    return schema.validate(data, SECTIONS)
