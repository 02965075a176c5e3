"""The same problem in other units, written out as a user would type it."""

import math
import re
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Units:
    """Each new value is a shift plus a scale times the old one."""

    variables: dict  # (shift, scale) by name
    observable: tuple = None  # likewise; None leaves it S, the mean of the new first variable
    time: float = 1.0
    F: float = 1.0
    D: float = 1.0

    @classmethod
    def drawn(cls, rng, system, observable=False):
        """Scales from 1e-9 to 1e9, half of them mirrored, and shifts of up to 1e4 times those."""

        def size():
            return float(f"{10 ** rng.uniform(-9, 9):.3g}")

        def pair():
            scale = size() * rng.choice([-1, 1])
            shift = scale * rng.choice([0, -1, 1]) * 10 ** rng.uniform(0, 4)
            return float(f"{shift:.4g}") + 0.0, float(scale)

        names = re.findall(r"d(\w+)/dt", system["equations"])
        variables = {n: (0.0, 1.0) if n in system.get("angles", ()) else pair() for n in names}
        has_own = observable or "observable" in system
        return cls(variables, pair() if has_own else None, size(), size(), size())

    @property
    def seen(self):
        """The shift and the scale of what is observed."""
        return self.observable or next(iter(self.variables.values()))

    def level(self, value):
        return self.seen[0] + self.seen[1] * value

    def restated(self, system):
        """The keywords of a gcbs function in these units."""
        meanings = {name: f"(({name} - {c!r})/{w!r})" for name, (c, w) in self.variables.items()}
        c, w = next(iter(self.variables.values()))
        meanings |= {"S": f"((S - {c!r})/{w!r})", "F": f"(F/{self.F!r})"}
        noise = math.sqrt(self.time / self.D)

        def rewritten(text):
            def word(match):
                name = match.group()
                return f"({noise!r}*{name})" if name.startswith("xi") else meanings.get(name, name)

            return re.sub(r"(?<![\w.])[A-Za-z]\w*", word, text).replace("- -", "+ ")

        lines = []
        for left, right in (line.split("=") for line in system["equations"].split(";")):
            name = re.fullmatch(r"d(\w+)/dt", left.strip())
            factor = f"{self.variables[name[1]][1] / self.time!r}*" if name else ""
            lines.append(f"{left}= {factor}({rewritten(right.strip())})")
        new = system | {"equations": ";".join(lines), "D": np.multiply(system["D"], self.D)}
        new["A"] = system.get("A", 0) * self.F
        if "Omega" in system:
            new["Omega"] = system["Omega"] / self.time
        if self.observable:
            shift, scale = self.observable
            new["observable"] = (
                f"{shift!r} + {scale!r}*({rewritten(system.get('observable', 'S'))})"
            )
        if "start" in system:
            old = system["start"]
            new["start"] = {n: _start(old.get(n, 0), *pair) for n, pair in self.variables.items()}
        if "until" in system:
            new["until"] = system["until"] * self.time
        if "threshold" in system:
            of_units = system.get("of") == "units"
            threshold = system["threshold"]
            new["threshold"] = c + w * threshold if of_units else self.level(threshold)
        if "levels" in system:
            new["levels"] = sorted(map(self.level, system["levels"]))
        return new


def _start(old, shift, scale):
    if not isinstance(old, str):
        return shift + scale * old
    law, first, second = re.fullmatch(r"(\w+)\((.*),(.*)\)", old).groups()
    if law == "normal":
        return f"normal({shift + scale * float(first)!r}, {abs(scale) * float(second)!r})"
    low, high = sorted(shift + scale * float(end) for end in (first, second))
    return f"uniform({low!r}, {high!r})"
