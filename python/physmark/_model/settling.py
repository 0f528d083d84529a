"""Whether a sparse plant is stable, and how long it remembers, from products with A alone."""

from __future__ import annotations

import math
import warnings

import numpy as np

from physmark._backend import core
from physmark._model.matrices import MAX_STATES

# The plant has settled when ‖Aᵏ‖ is below this. Covariances then lack about its square.
_SETTLED = 1e-4
MOST_SETTLING_STEPS = 100_000
# A plant is always followed for this many multiply-adds, a few seconds' worth. After that it must
# be on course to settle, so that a very large one is refused quickly.
_PATIENCE = 4e9
_PROBES = 2  # one random state could be nearly orthogonal to the slowest mode
_STEPS_PER_LOOK = 16
# A stable plant's state can grow too, as a power of the step: this allows the fourth.
_MOST_STABLE_GROWTH = 2.0**4  # over the latter half of the steps
_RUNAWAY = 1e100


def settling_steps(A: core.SparseMatrix, n_entries: int) -> int | None:
    """Return the steps after which any state has died away. Refuse an unstable plant.

    Random states are stepped without noise. A mode of modulus 1 or more would keep its share of
    them, which is about 1, so states that fall below `_SETTLED` show that A is stable.

    Returns None for a plant that is too slow for this, but small enough to be made dense.
    """
    n_states = A.rows
    # Decomposing a dense A costs about as much as a hundred runs of this many steps.
    most_steps = min(n_states**2 // 100, MOST_SETTLING_STEPS)
    states = np.random.default_rng(0).standard_normal((_PROBES, n_states)).T
    spare = np.empty_like(states)
    sizes = [float(np.linalg.norm(states))]
    while True:
        for _ in range(_STEPS_PER_LOOK):
            spare.fill(0)
            A.add_products(states, spare)
            states, spare = spare, states
        with np.errstate(over="ignore", invalid="ignore"):
            sizes.append(float(np.linalg.norm(states)))
        steps = _STEPS_PER_LOOK * (len(sizes) - 1)
        if sizes[-1] < _SETTLED:
            return steps
        if not sizes[-1] < _RUNAWAY:
            break
        foreseen = sizes[-1] * min(_modulus(sizes), 1) ** (most_steps - steps)
        out_of_patience = _PROBES * steps * (n_entries + n_states) > _PATIENCE
        if steps >= most_steps or (out_of_patience and foreseen >= _SETTLED):
            break
    _explain_unsettled(n_states, sizes, large=most_steps == MOST_SETTLING_STEPS)
    return None


def _modulus(sizes: list[float]) -> float:
    """Return the factor by which the states grew in a step, over the latter half of the steps."""
    looks = len(sizes) // 2
    return float((sizes[-1] / sizes[-1 - looks]) ** (1 / (looks * _STEPS_PER_LOOK)))


def _explain_unsettled(n_states: int, sizes: list[float], *, large: bool) -> None:
    """Raise the reason why the states did not die away, unless a dense A can decide quickly."""
    if not large:
        return
    modulus = _modulus(sizes)
    if not sizes[-1] <= _MOST_STABLE_GROWTH * sizes[-1 - len(sizes) // 2]:
        size = f"of about {modulus:.5g}" if math.isfinite(modulus) else "far above 1"
        raise ValueError(
            f"A is unstable: it has an eigenvalue with a modulus {size}, but the plant must be "
            "stable. Give the A of the loop under its controller, or, for a plant of up to "
            f"{MAX_STATES:,} states, use physmark.close_loop(plant)."
        )
    problem = (
        f"A is unstable or very slow: its slowest mode has a modulus of about {modulus:.6f}, but "
        f"a sparse plant must be stable and settle within {MOST_SETTLING_STEPS:,} steps."
    )
    if n_states > MAX_STATES:
        raise ValueError(f"{problem} Use a longer sampling period, or include the controller in A.")
    warnings.warn(f"{problem} It is analysed as a dense one, which takes minutes.", stacklevel=2)
