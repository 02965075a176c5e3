"""S(t) of one realization of the full system, beside the drive."""

from typing import Any

import numpy as np
import pandas as pd

from gcbs.models import full
from gcbs.models.system import Ensemble
from gcbs.outputs import files
from gcbs.physics.point import Point


def build(recipe: dict[str, Any]) -> None:
    tables = []
    for part in recipe["parts"]:
        point, samples = Point(**part["point"]), part["samples"]
        entropy = point.entropy(recipe["seed"], "trajectory")
        ensemble = Ensemble(full.system(point), part["steps"], entropy)
        integrals = ensemble.advance(recipe["entry"]["periods"], samples, samples)[..., 0].ravel()
        width = point.period / 2 / samples
        t = (np.arange(len(integrals)) + 0.5) * width
        shape = np.sin(point.Omega * t)
        F = point.A * (shape if point.waveform == "sine" else np.sign(shape))
        S = (integrals * np.exp(0.5j * point.Omega * width)).real / width
        tables.append(pd.DataFrame(part["point"] | {"t": t, "F": F, "S": S, "dt": ensemble.dt}))
    files.write(pd.concat(tables), recipe)
