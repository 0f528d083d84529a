"""Realise a transfer function from one input as a series of first- and second-order sections.

Every pole stands in A as it was given. A companion matrix would hold only the polynomial, whose
roots move far under rounding when they lie close together.

`origin` is the point of zero frequency: 0 for s, and 1 for z.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import Array

# In radians a step. A slower pole is scaled as if it were this fast, as an integrator must be.
SLOWEST_RATE = 1e-4
# Relative to a root's size. It admits conjugates that were computed apart.
_CONJUGATE_TOLERANCE = 1e-9
# Recentring a longer polynomial inflates its coefficients by more than it gains.
_HIGHEST_RECENTRED_DEGREE = 32


class StateSpace(NamedTuple):
    """A strictly proper model, in either continuous or discrete time."""

    A: Array
    B: Array
    C: Array


@dataclass
class _Section:
    """One or two poles and no more zeros. A complex root stands for its conjugate too."""

    poles: list[complex]
    zeros: list[complex] = field(default_factory=list)

    @property
    def room(self) -> int:
        return _degree(self.poles) - _degree(self.zeros)


def from_roots(zeros: ArrayLike, poles: ArrayLike, gain: float, origin: float) -> StateSpace:
    """Realise gain · ∏(s − zero) / ∏(s − pole), which has more poles than zeros."""
    sections = _sections(_upper_half(zeros, "zero"), _upper_half(poles, "pole"))
    n = np.size(poles)
    # Each row of `joint` is [A B] over [state; input], and `output` is the latest section's.
    joint, output, start = np.zeros((n, n + 1)), np.eye(1, n + 1, n)[0], 0
    for section in sections:
        a, b, c, d, section_gain = _section_matrices(section, origin)
        states = slice(start, start + len(a))
        joint[states] = np.outer(b, output)
        joint[states, states] = a
        output *= d
        output[states] = c
        gain /= section_gain
        start = states.stop
    # Last state first, A is upper block triangular: later decompositions then leave the poles be.
    A, B, C = joint[:, :n], joint[:, n:], gain * output[None, :n]
    return StateSpace(A[::-1, ::-1], B[::-1], C[:, ::-1])


def from_polynomials(numerators: Array, denominator: Array, origin: float) -> StateSpace:
    """Realise rows of coefficients over one longer denominator, highest powers first."""
    A, B, all_pole = from_roots([], _roots(denominator, origin), 1 / denominator[0], origin)
    # C A^k gives s^k times what C gives, so Horner's rule applies without finding any zeros.
    C = np.zeros((len(numerators), len(A)))
    for coefficients in numerators.T:
        C = C @ A + coefficients[:, None] * all_pole
    return StateSpace(A, B, C)


def _roots(polynomial: Array, origin: float) -> ArrayLike:
    trimmed = np.trim_zeros(polynomial, "b")
    degree, centre = len(trimmed) - 1, 0.0
    if origin and 0 < degree <= _HIGHEST_RECENTRED_DEGREE:
        # Fast sampling crowds the poles near z = 1. An exact shift to their mean parts them.
        centre = -trimmed[1] / trimmed[0] / degree
        shifted = [Fraction(coefficient) for coefficient in trimmed]
        for end in range(degree, 0, -1):
            for index in range(end):
                shifted[index + 1] += Fraction(centre) * shifted[index]
        trimmed = np.array(shifted, dtype=float)
    return np.append(np.roots(trimmed) + centre, np.zeros(len(polynomial) - len(trimmed)))


def _upper_half(roots: ArrayLike, kind: str) -> list[complex]:
    """Return the real roots, and one of each conjugate pair."""
    values = np.asarray(roots, dtype=complex).ravel()
    slack = _CONJUGATE_TOLERANCE * np.abs(values)
    upper, lower = values[values.imag > slack], values[values.imag < -slack]
    unpaired = list(lower.conj())
    for root in upper:
        distance = np.abs(np.array(unpaired) - root)
        if unpaired and distance.min() <= _CONJUGATE_TOLERANCE * abs(root):
            del unpaired[distance.argmin()]
    if unpaired or len(upper) != len(lower):
        raise ValueError(
            f"system has a complex {kind} without its conjugate, but must be real: list both."
        )
    return [complex(root) for root in (*upper, *values[np.abs(values.imag) <= slack].real)]


def _degree(roots: list[complex]) -> int:
    return sum(2 if root.imag else 1 for root in roots)


def _sections(zeros: list[complex], poles: list[complex]) -> list[_Section]:
    """Give each zero to the nearest poles with room for it, so that no section's gain is wild."""
    sections = [_Section([pole]) for pole in poles]
    for zero in sorted(zeros, key=lambda zero: (not zero.imag, abs(zero))):  # pairs choose first
        free = sorted((s for s in sections if s.room), key=lambda s: abs(s.poles[0] - zero))
        chosen = next((s for s in free if s.room >= _degree([zero])), None)
        if chosen is None:  # a pair of zeros, with only real poles left
            chosen, second = free[:2]
            chosen.poles += second.poles
            sections = [section for section in sections if section is not second]
        chosen.zeros.append(zero)
    return [sections[index] for index in _leja_order([s.poles[0] for s in sections])]


def _leja_order(poles: list[complex]) -> list[int]:
    """Put next the pole farthest from those before it, so that resonances do not pile up."""
    points, order = np.array(poles), []
    log_distance = np.zeros(len(points))
    index = int(np.abs(points).argmax())
    for _ in points:
        order.append(index)
        for root in {points[index], points[index].conjugate()}:
            log_distance += np.log(np.abs(points - root) + np.finfo(float).tiny)
        log_distance[index] = -np.inf
        index = int(log_distance.argmax())
    return order


def _section_matrices(section: _Section, origin: float) -> tuple[Array, Array, Array, float, float]:
    """Return a, b, c and d with signals of size near one, and the gain that this gives them."""
    first, last = section.poles[0], section.poles[-1]
    rate, last_rate = (max(abs(pole - origin), SLOWEST_RATE) for pole in (first, last))
    if _degree(section.poles) == 1:
        a, gain = np.array([[first.real]]), rate
    else:
        a = np.array([[first.real, -(first.imag**2) / last_rate], [last_rate, last.real]])
        gain = rate * last_rate
    identity = np.eye(len(a))
    c, d = identity[-1], float(section.room == 0)
    for zero in section.zeros:
        shifted = a - zero.real * identity
        factor = shifted @ shifted + zero.imag**2 * identity if zero.imag else shifted
        size = max(abs(zero - origin), rate) ** _degree([zero])
        c, gain = c @ factor / size, gain / size
    return a, rate * identity[0], c, d * gain, gain
