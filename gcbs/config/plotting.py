"""The look of the figures: the study's config/plotting.yaml, over the packaged one."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from gcbs.config import reading, values
from gcbs.config.schema import FormatVersion, Section, check
from gcbs.config.values import Range
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.resources import ROOT

PLOTTING = Path("config/plotting.yaml")
_WIDEST = 16_000  # pixels. A square figure then takes a gigabyte.
_MARKERS = ["none", *"os^v<>DdpPhH*Xx+."]
_LINES = ["none", "solid", "dashed", "dotted", "dashdot"]


def _color(value: Any) -> str:
    from_matplotlib = (
        r"#[0-9a-fA-F]{6}|C\d|tab:(blue|orange|green|red|purple|brown|pink|gray|olive|cyan)"
    )
    if re.fullmatch(from_matplotlib, str(value)):
        return str(value)
    from matplotlib.colors import CSS4_COLORS  # slow to import, and rarely needed

    if value not in list(CSS4_COLORS):
        raise ValueError('is no colour. Write a name such as red, or "#0072B2" with the quotes')
    return str(value)


class Style(Section):
    label: Annotated[str, BeforeValidator(str)] = ""
    color: Annotated[str, BeforeValidator(_color)]
    marker: Annotated[str, BeforeValidator(lambda v: values.choice(v, _MARKERS, "marker"))]
    line: Annotated[str, BeforeValidator(lambda v: values.choice(v, _LINES, "line"))]


class Plotting(Section):
    format_version: FormatVersion
    width: Annotated[float, *Range(2, 30).one()]
    font_size: Annotated[float, *Range(4, 30).one()]
    dpi: Annotated[int, *Range(30, 1200, whole=True).one()]
    models: dict[
        Annotated[str, BeforeValidator(lambda v: values.choice(v, MODELS, "model"))], Style
    ]

    @model_validator(mode="after")
    def _fits_the_memory(self) -> Self:
        if (pixels := self.width * self.dpi) > _WIDEST:
            raise GcbsError(
                f"width × dpi is {pixels:.0f} pixels. Lower one: the limit is {_WIDEST}"
            )
        return self


def load_plotting() -> Plotting:
    data = reading.read(ROOT / PLOTTING)
    if PLOTTING.exists():
        data = reading.merge(data, reading.read(PLOTTING))
    try:
        return check(Plotting, data)
    except GcbsError as error:
        raise GcbsError(f"{PLOTTING}: {error}") from None
