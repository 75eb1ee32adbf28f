"""Overdispersion from local contrasts, in which real structure mostly cancels."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr

from apcreg._typing import Floats, Ints

# A contrast past three standard deviations is taken for a corner of real structure.
_TRIM = 9.0
_MEDIAN_OF_CHI2 = 0.4549


class Dispersion(NamedTuple):
    scale: float
    contrasts: int

    @property
    def is_clear(self) -> bool:
        """Large enough to matter, and well beyond chance. Overlap about doubles the estimate's variance."""
        return self.contrasts > 0 and self.scale > max(1.5, 1 + 4 * np.sqrt(4.5 / self.contrasts))

    def is_clearly_below(self, other: "Dispersion") -> bool:
        return self.contrasts >= 12 and self.scale * (1 + 3 / self.contrasts**0.5) < other.scale


def estimate_dispersion(events: Floats, exposure: Floats, blocks: Ints, signs: Floats) -> Dispersion:
    """A trimmed mean of Pearson statistics, one for each block's hypothesis signs @ log(rate) = 0."""
    blocks = blocks[(exposure[blocks] > 0).all(axis=1)]
    counts = events[blocks]
    # The fitted counts are counts - t * signs, so t lies where they all stay positive.
    low, high = (counts / signs)[:, signs < 0].max(axis=1), (counts / signs)[:, signs > 0].min(axis=1)
    varies = high - low > 1e-9
    counts, low, high, target = (
        counts[varies],
        low[varies],
        high[varies],
        np.log(exposure[blocks[varies]]) @ signs,
    )
    if not len(counts):
        return Dispersion(1.0, 0)
    for _ in range(36):
        t = (low + high) / 2
        fitted = np.maximum(counts - t[:, None] * signs, 1e-300)
        is_short = np.log(fitted) @ signs > target
        low, high = np.where(is_short, t, low), np.where(is_short, high, t)
    # Conditioning on the margins costs a share 1 / total of the variance.
    statistic = t**2 * (signs**2 / fitted).sum(axis=1) * (1 - 1 / np.maximum(counts.sum(axis=1), 2))

    # Small counts cannot show much dispersion, so the fullest blocks are used where there are enough.
    total = counts.sum(axis=1)
    statistic = statistic[total >= min(25.0, np.sort(total)[-min(len(total), 60)])]
    scale = max(float(np.median(statistic)) / _MEDIAN_OF_CHI2, 1.0)
    for _ in range(20):
        scale = max(statistic[statistic < _TRIM * scale].mean() * chdtr(1, _TRIM) / chdtr(3, _TRIM), 1.0)
    return Dispersion(float(scale), len(statistic))
