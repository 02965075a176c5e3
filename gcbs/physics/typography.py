"""What pasting from a paper brings along, turned into plain text."""

import re
import unicodedata

from gcbs.errors import GcbsError

_LOOKALIKES = {
    "-": "−–—‐‑‒",
    "*": "×·⋅∗∙•\N{INVISIBLE TIMES}",
    "/": "÷∕⁄",
    "**": "^ˆ",
    "=": "≡≔",
    "<": "⟨〈‹",
    ">": "⟩〉›",
    "|": "∣",
    "'": "′’",
    " sqrt": "√",
    "d": "∂",
    "Δ": "∆",
}
_SIGNS = str.maketrans({sign: meant for meant, signs in _LOOKALIKES.items() for sign in signs})
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_INDEX = r"([0-9]*(?:_\w+)?)"
_DOT = "\N{COMBINING DOT ABOVE}"
_TWO_DOTS = "\N{COMBINING DIAERESIS}"


def plain(text: str) -> str:
    """Return the text with x⁵ as x**(5), α as alpha, ξ₁ as xi1 and ẋ as dx/dt."""
    if re.search(rf"[{_RAISED}]\s*(\*\*|\^)", text):  # x²**3 would be read as x**(2**3).
        raise GcbsError("a power of a raised power needs brackets, as in (x²)**3")
    text = re.sub(f"[{_RAISED}]+", _power, text)
    text = "".join(map(_letter, text)).translate(_SIGNS)
    text = "".join(sign for sign in text if unicodedata.category(sign) != "Cf")  # invisible ones
    text = re.sub(rf"(\w){_DOT}{_INDEX}", r" d\1\2/dt ", text)
    text = re.sub(rf"(\w){_TWO_DOTS}{_INDEX}(?!\w)", r" d2\1\2/dt2 ", text)
    # The spaces keep θx from becoming the one name thetax.
    return re.sub(f"([Α-Ωα-ω]){_INDEX}", _greek, text)


def number(text: str) -> str:
    """Return the text of a number as `float` reads it: −2.5 × 10⁻³ becomes -2.5e-3."""
    text = re.sub(r"^([-+])\s+", r"\1", plain(text).strip())
    found = re.fullmatch(r"([-+]?)(?:([0-9.]+)\s*[*x]\s*)?10\*\*[({]?([-+]?[0-9]+)[)}]?", text)
    return f"{found[1]}{found[2] or 1}e{found[3]}" if found else text


def _power(raised: re.Match[str]) -> str:
    return f"**({unicodedata.normalize('NFKD', raised[0])})"


def _letter(letter: str) -> str:
    """Return a letter without its font, with an accent apart from it, and an index after a _."""
    form = unicodedata.decomposition(letter)
    simple = unicodedata.normalize("NFKD", letter)
    if form.startswith("<super>"):  # xⁿ is not the name xn, and is refused later.
        return letter
    if form.startswith("<sub>"):  # Nor is xᵢ the noise xi.
        return simple if simple.isdigit() else f"_{simple}"
    if re.search("SCRIPT|FRAKTUR|DOUBLE-STRUCK", unicodedata.name(letter, "")):  # 𝒟 is not D.
        return letter
    return f"({simple})" if form.startswith("<fraction>") else simple


def _greek(found: re.Match[str]) -> str:
    *_, case, _, name = unicodedata.name(found[1], "? ? ?").split()
    name = name.lower().replace("lamda", "lambda")
    return f" {name.title() if case == 'CAPITAL' else name}{found[2]} "
