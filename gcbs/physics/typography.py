"""What pasting from a paper brings along, turned into plain text."""

import re
import unicodedata

_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "∗": "*", "^": "**"})
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_DIGITS = str.maketrans(f"₀₁₂₃₄₅₆₇₈₉{_RAISED}", "01234567890123456789-")


def plain(text: str) -> str:
    """Return the text with x⁵ as x**5, α as alpha and ξ₁ as xi1."""
    text = re.sub(f"[{_RAISED}]+", r"**\g<0>", text.translate(_SIGNS)).translate(_DIGITS)
    # The spaces keep θx from becoming the one name thetax.
    return re.sub(r"([Α-Ωα-ωϑϕϵµ])([0-9]*(?:_\w+)?)", _named, text)


def _named(found: re.Match[str]) -> str:
    *_, case, _, name = unicodedata.name(unicodedata.normalize("NFKC", found[1]), "? ? ?").split()
    name = name.lower().replace("lamda", "lambda")
    return f" {name.title() if case == 'CAPITAL' else name}{found[2]} "
