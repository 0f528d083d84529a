"""What a known plant tells a guard before its first reading."""

import numpy as np

from physmark._arguments import Array
from physmark._model.coordinates import stationary_covariance
from physmark._model.open_loop import OpenLoopForm


def cost_matrix(form: OpenLoopForm, cost: Array) -> Array:
    """Return 𝒳 for the cost X over [y; φ]. A guard does not see a controller's own command."""
    m = len(form.C)
    cross = cost[m:, :m] @ form.C @ form.B
    return form.response_energy(form.C, cost[:m, :m]) + cross + cross.T + cost[m:, m:]


def row_covariance(form: OpenLoopForm, watermark_covariance: Array, lags: int) -> Array:
    """Return the stationary covariance of [y[k] … y[k-lags], φ[k-1] … φ[k-lags]]."""
    A, B, C = form.A, form.B, form.C
    state = form.state_covariance + stationary_covariance(A, B @ watermark_covariance @ B.T)

    # E[y[k+τ] y[k]ᵀ] and E[y[k+τ] φ[k]ᵀ], by τ
    with_reading = [C @ state @ C.T + form.R]
    with_watermark = [np.zeros_like(C @ B)]
    state_with_reading, state_with_watermark = A @ state @ C.T + form.S, B @ watermark_covariance
    for _ in range(lags):
        with_reading.append(C @ state_with_reading)
        with_watermark.append(C @ state_with_watermark)
        state_with_reading, state_with_watermark = A @ state_with_reading, A @ state_with_watermark

    ages = range(lags + 1)
    readings = np.block(
        [[with_reading[j - i] if j >= i else with_reading[i - j].T for j in ages] for i in ages]
    )
    cross = np.block([[with_watermark[max(j - i, 0)] for j in ages[1:]] for i in ages])
    return np.block([[readings, cross], [cross.T, np.kron(np.eye(lags), watermark_covariance)]])
