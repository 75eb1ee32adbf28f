"""Surfaces whose errors are joint, and the variance of a ratio between any two hazards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from apcreg._typing import Floats
from apcreg.inference._points import Points
from apcreg.inference._posterior import Hazards
from apcreg.inference._surface import Surface


class Summand(NamedTuple):
    """One member's part in some sums of log hazards."""

    member: int
    points: Points
    weights: sparse.csr_array  # sums x points


class JointFit(Protocol):
    @property
    def fingerprint(self) -> int: ...

    def variance_of(self, summands: Sequence[Summand]) -> Floats: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class MemberSurface(Surface):
    """All members of a fit have its fingerprint, so they get one seed, from which their draws are joint."""

    joint: JointFit
    member: int

    @classmethod
    def of(cls, surface: Surface, joint: JointFit, member: int) -> MemberSurface:
        own = {field.name: getattr(surface, field.name) for field in fields(Surface)}
        return cls(**own, joint=joint, member=member)

    @property
    def fingerprint(self) -> int:
        return self.joint.fingerprint


def log_ratio_variance(own: Hazards, other: Hazards) -> Floats | None:
    """Of each of ``own`` over the same one of ``other``. None if their errors are independent."""
    first, second = own.posterior, other.posterior
    if first is second:
        slopes = sparse.csr_array(sparse.hstack([own.slopes(), -other.slopes()]))
        variance = first.variance(_end_to_end(own.points, other.points), slopes)
    elif (
        isinstance(first, MemberSurface) and isinstance(second, MemberSurface) and first.joint is second.joint
    ):
        summands = [
            Summand(first.member, own.points, own.slopes()),
            Summand(second.member, other.points, -other.slopes()),
        ]
        variance = first.joint.variance_of(summands)
    else:
        return None
    return np.where(np.isfinite(own.log_hazard + other.log_hazard), np.maximum(variance, 0.0), np.nan)


def _end_to_end(first: Points, second: Points) -> Points:
    """For their variance, in which offsets have no part."""
    cell = np.append(first.cell, second.cell)
    design = None if first.design is None else sparse.csr_array(sparse.vstack([first.design, second.design]))
    return Points(pd.RangeIndex(len(cell)), cell, design)
