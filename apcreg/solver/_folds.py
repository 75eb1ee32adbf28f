"""Splitting and resampling counts, and scoring a fit on what it did not see."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcreg._errors import DataError
from apcreg._typing import Floats, Ints, Mask
from apcreg.solver._excess import ExcessHazard
from apcreg.solver._likelihood import Likelihood, Poisson
from apcreg.solver._poisson import deviance


@dataclass(frozen=True, eq=False)
class Sample:
    """Events and exposure as groups x rows: groups of people, or one group of register counts."""

    events: Floats
    exposure: Floats
    excess: ExcessHazard | None = None  # if some of the events are a known background's

    def __iter__(self) -> Iterator[Floats]:
        return iter((self.events, self.exposure))

    @classmethod
    def of_excess(cls, excess: ExcessHazard) -> Sample:
        return cls(excess.observed[None], excess.exposure[None], excess)

    @property
    def by_person(self) -> bool:
        return len(self.events) > 1

    def of_groups(self, groups: Mask) -> Sample:
        return Sample(self.events[groups], self.exposure[groups])

    def totals(self) -> tuple[Floats, Floats]:
        """Events and exposure by row. An event in a row without exposure cannot be used."""
        exposure = self.exposure.sum(axis=0)
        return self.events.sum(axis=0) * (exposure > 0), exposure

    def likelihood(self) -> Likelihood:
        return self.excess or Poisson(*self.totals())


def generator(rng: Any) -> np.random.Generator:
    """The user's ``rng``. The default is the seed 0, so that results repeat."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise DataError(f"rng must be a seed, such as 1, or a numpy Generator; got {rng!r}.") from None


def read_seed(rng: Any) -> int:
    """One number from the user's ``rng``, which can be saved and sent to workers."""
    return int(generator(rng).integers(2**53))


def split_sample(
    sample: Sample, shares: Floats, rng: np.random.Generator, order: Ints, scale: float = 1.0
) -> list[tuple[Sample, Sample]]:
    """Independent parts of about the given shares, each as (the rest, the part).

    People are dealt by group. Register counts are thinned, visiting the rows in ``order``.
    """
    if sample.by_person:
        n_groups = len(sample.events)
        part = np.searchsorted(np.cumsum(shares), (rng.permutation(n_groups) + 0.5) / n_groups)
        if len(np.unique(part)) < len(shares):
            raise DataError(
                f"The people of this table are kept in {n_groups} groups, too few for that split. "
                f"Use at most {n_groups} folds, and no share under 1/{n_groups}."
            )
        return [(sample.of_groups(part != k), sample.of_groups(part == k)) for k in range(len(shares))]
    if (excess := sample.excess) is not None:
        deaths = excess.deaths.amount
        return [
            (
                Sample.of_excess(excess.resampled(deaths - own, 1 - share)),
                Sample.of_excess(excess.resampled(own, share)),
            )
            for own, share in zip(_thin(deaths, shares, rng, scale).T, shares, strict=True)
        ]
    dealt = np.empty((len(shares), len(order)))
    dealt[:, order] = _thin(sample.events[0, order], shares, rng, scale).T
    return [
        (
            Sample(np.maximum(sample.events - events, 0), sample.exposure * (1 - share)),
            Sample(events[None], sample.exposure * share),
        )
        for events, share in zip(dealt, shares, strict=True)
    ]


def _thin(events: Floats, shares: Floats, rng: np.random.Generator, scale: float) -> Floats:
    """Deal whole events one by one, and a fractional remainder as one piece.

    Overdispersed counts are dealt in clumps (Dirichlet-multinomial), or the parts would share their noise.
    """
    chances = np.tile(shares, (len(events), 1))
    if scale > 1:
        size = np.outer(np.maximum(events, 1) / (scale - 1), shares)
        # A gamma draw on the log scale, as tiny shapes underflow.
        logs = np.log(rng.gamma(size + 1)) - rng.exponential(size=size.shape) / size
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
    whole = np.floor(events)
    return rng.multinomial(whole.astype(np.int64), chances) + (events - whole)[:, None] * rng.multinomial(
        1, chances
    )


def resample(sample: Sample, rng: np.random.Generator, order: Ints, scale: float = 1.0) -> Sample:
    """A bootstrap sample: groups of people with replacement, or Poisson counts around those observed."""
    if sample.by_person:
        n_groups = len(sample.events)
        times = rng.multinomial(n_groups, np.full(n_groups, 1 / n_groups))[:, None]
        return Sample(sample.events * times, sample.exposure * times)
    if (excess := sample.excess) is not None:
        return Sample.of_excess(excess.resampled(scale * rng.poisson(excess.deaths.amount / scale)))
    events = np.empty_like(sample.events)
    events[0, order] = scale * rng.poisson(sample.events[0, order] / scale)
    return Sample(events, sample.exposure)


def held_out_deviance(rate: Floats, train: tuple[Floats, Floats], test: tuple[Floats, Floats]) -> float:
    """The deviance of the test counts under rates fitted on the training counts.

    It stays finite: rows fitted at 0 share half an event, and rows without a fit get the overall rate.
    """
    overall = max(train[0].sum(), 0.5) / (train[1].sum() or test[1].sum())
    empty = rate == 0
    rate = np.where(empty, 0.5 / (train[1][empty].sum() + 0.5 / overall), rate)
    return deviance(test[0], np.where(np.isfinite(rate), rate, overall) * test[1])
