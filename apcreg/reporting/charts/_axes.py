"""Where a value lies on a chart, and the round values that label an axis."""

from typing import Any, NamedTuple

import numpy as np

from apcreg._typing import Floats

# So many labels still fit side by side on a phone.
_MOST_TICKS = 6
_ROUND = (1, 2, 5, 10)


class Tick(NamedTuple):
    at: float  # in percent of the axis
    text: str


class Scale(NamedTuple):
    low: float
    high: float
    is_log: bool = False

    @classmethod
    def holding(cls, values: Any, is_log: bool = False, margin: float = 0.04) -> "Scale":
        values = np.asarray(values, dtype=float)
        values = values[np.isfinite(values) & ((values > 0) | (not is_log))]
        values = np.log(values) if is_log else values
        low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
        pad = margin * (high - low) if high - low > 1e-9 * abs(high) else 0.5
        ends = np.array([low - pad, high + pad])
        low, high = (np.exp(ends) if is_log else ends).tolist()
        return cls(low, high, is_log)

    def place(self, values: Any) -> Floats:
        """In percent of the axis. On a log scale 0 has no place."""
        values, ends = np.asarray(values, dtype=float), np.array([self.low, self.high])
        if self.is_log:
            values, ends = np.log(np.where(values > 0, values, np.nan)), np.log(ends)
        return 100 * (values - ends[0]) / (ends[1] - ends[0])

    def ticks(self, form: str = "{:,.10g}", least_step: float = 0.0, most: int = _MOST_TICKS) -> list[Tick]:
        is_wide = self.is_log and self.high > 4 * self.low
        values = self._powers(most) if is_wide else self._multiples(least_step, most)
        return [
            Tick(round(float(at), 2), form.format(value).replace("-", "\N{MINUS SIGN}"))
            for value, at in zip(values, self.place(values), strict=True)
        ]

    def _multiples(self, least_step: float, most: int) -> Floats:
        rough = max((self.high - self.low) / most, least_step)
        power = 10 ** np.floor(np.log10(rough))
        step = next(power * each for each in _ROUND if power * each >= rough * (1 - 1e-9))
        # Adding 0 turns -0 into 0.
        return step * np.arange(np.ceil(self.low / step - 1e-9), np.floor(self.high / step + 1e-9) + 1) + 0.0

    def _powers(self, most: int) -> Floats:
        powers = 10 ** np.arange(np.floor(np.log10(self.low)), np.ceil(np.log10(self.high)) + 1)
        for leading in ((1, 2, 5), (1,)):
            values = np.outer(powers, leading).ravel()
            values = values[(values >= self.low) & (values <= self.high)]
            if len(values) <= most:
                return values
        return values[:: -(-len(values) // most)]
