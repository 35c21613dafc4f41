"""Profile-likelihood limits for a logistic model's intraclass correlation."""

import numpy as np
from scipy import special

from emameasure._common.array_types import Bools, Floats
from emameasure._models.mixed.laplace import LaplaceFit

_HIGHEST = 0.999  # a share beyond this is given as 1


def share_limits(fit: LaplaceFit, own: Bools, residual: float, level: float) -> tuple[float, float]:
    """The confidence limits of the share of the variance that the terms marked `own` have together."""
    from scipy.optimize import brentq

    surface, terms = fit.surface, len(own)
    start = np.append(np.arcsinh(fit.sds / surface.units), np.zeros(len(surface.origin)))
    least, best = surface.lowest(lambda free: surface.units * np.sinh(free), start)
    sds = np.abs(surface.units * np.sinh(best[:terms]))
    # The share decides the size of the own SDs. Their proportions to the largest of them stay free.
    largest = int(np.argmax(np.where(own, sds, -1)))
    units = np.where(own, surface.units / max(sds[largest], surface.units[largest]), surface.units)

    def excess(root: float) -> float:
        def sds_of(free: Floats) -> Floats:
            raw = units * np.sinh(np.insert(free, largest, 0))
            raw[largest] = 1
            wanted = root**2 / (1 - root**2) * (np.square(raw[~own]).sum() + residual)
            return np.where(own, raw * np.sqrt(wanted / np.square(raw[own]).sum()), raw)

        rise = surface.lowest(sds_of, np.delete(best, largest))[0] - least
        return np.sqrt(max(rise, 0)) - special.ndtri(0.5 + level / 2)

    # In roots of the share and of the deviance the profile is nearly straight, so few steps find its ends.
    root = np.sqrt(np.square(sds[own]).sum() / (np.square(sds).sum() + residual))
    low = brentq(excess, 0, root, xtol=1e-5) if excess(0) > 0 else 0.0
    below = root
    for above in (root + (_HIGHEST**0.5 - root) * part for part in (0.25, 0.5, 0.8, 1)):
        if excess(above) > 0:
            return low**2, brentq(excess, below, above, xtol=1e-5) ** 2
        below = above
    return low**2, 1.0
