"""What a known plant tells a guard before its first reading."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from physmark._arguments import Array
from physmark._backend import core
from physmark._model.lyapunov import stationary_covariance
from physmark._model.open_loop import Form, OpenLoopForm
from physmark._model.sparse_form import SparseForm, pulse_cost, response_autocovariances


class Frames(NamedTuple):
    """A plant as a guard sees it: a step is one hold, and y is the mean of the readings over it.

    The letters are those of `OpenLoopForm`.
    """

    A: Array
    B: Array
    C: Array
    R: Array
    S: Array
    state_covariance: Array
    watermark_state: Callable[[Array], Array]  # what a watermark of this covariance adds to that

    def moments(self, watermark_covariance: Array, lags: int) -> tuple[list[Array], list[Array]]:
        """Return E[y[k+τ] y[k]ᵀ] and E[y[k+τ] φ[k]ᵀ], for τ from 0 to `lags`."""
        A, B, C = self.A, self.B, self.C
        state = self.state_covariance + self.watermark_state(watermark_covariance)
        with_reading = [C @ state @ C.T + self.R]
        with_watermark = [np.zeros_like(C @ B)]
        state_with_reading, state_with_watermark = (
            A @ state @ C.T + self.S,
            B @ watermark_covariance,
        )
        for _ in range(lags):
            with_reading.append(C @ state_with_reading)
            with_watermark.append(C @ state_with_watermark)
            state_with_reading, state_with_watermark = (
                A @ state_with_reading,
                A @ state_with_watermark,
            )
        return with_reading, with_watermark


class SparseFrames(NamedTuple):
    """The same for a sparse plant, from its pulse response and its readings' autocovariances."""

    form: SparseForm
    hold: int

    def moments(self, watermark_covariance: Array, lags: int) -> tuple[list[Array], list[Array]]:
        """Return E[y[k+τ] y[k]ᵀ] and E[y[k+τ] φ[k]ᵀ], for τ from 0 to `lags`."""
        held = _held_response(self.form.markov, self.hold)
        markov = np.add.reduceat(held, np.arange(0, len(held), self.hold)) / self.hold
        response = response_autocovariances(markov, watermark_covariance, lags + 1)
        noise = self.form.noise_autocovariances((lags + 1) * self.hold)
        with_reading = [response[lag] + self._between_means(noise, lag) for lag in range(lags + 1)]
        early = np.pad(markov, ((1, lags), (0, 0), (0, 0)))[: lags + 1]
        return with_reading, list(early @ watermark_covariance)

    def _between_means(self, autocovariances: Array, frames: int) -> Array:
        """Return the covariance of two frames' means. Steps further apart make fewer pairs."""
        offsets = np.arange(len(autocovariances)) - frames * self.hold
        shares = np.maximum(self.hold - np.abs(offsets), 0) / self.hold**2
        total = np.tensordot(shares, autocovariances, 1)
        # Within one frame, the pairs count in both orders.
        return total if frames else total + total.T - shares[0] * autocovariances[0]


def _held_response(markov: Array, hold: int) -> Array:
    """Return the response to a pulse that lasts `hold` steps."""
    to_a_step = np.cumsum(np.pad(markov, ((0, hold - 1), (0, 0), (0, 0))), axis=0)
    to_a_step[hold:] -= to_a_step[:-hold].copy()
    return to_a_step


def framed(form: Form, hold: int) -> Frames | SparseFrames:
    """Return the plant as a guard with this hold sees it."""
    return SparseFrames(form, hold) if isinstance(form, SparseForm) else _dense_frames(form, hold)


def _dense_frames(form: OpenLoopForm, hold: int) -> Frames:
    """Return the frames of this hold. Their state is the plant's, then the frame's sum so far."""

    def watermark_state(covariance: Array) -> Array:
        return stationary_covariance(form.A, form.B @ covariance @ form.B.T)

    if hold == 1:
        return Frames(
            form.A, form.B, form.C, form.R, form.S, form.state_covariance, watermark_state
        )
    n, m = len(form.A), len(form.C)
    step = np.block([[form.A, np.zeros((n, m))], [form.C, np.eye(m)]])
    step_input = np.vstack([form.B, np.zeros((m, form.B.shape[1]))])
    step_noise = np.block([[form.Q, form.S], [form.S.T, form.R]])
    carried, held, noise = _repeated(step, step_input, step_noise, hold - 1)

    # The first step's reading belongs to the frame before, so it does not enter the sum.
    first = carried[:, :n]
    A, B = first @ form.A, first @ form.B + held
    state = A @ form.state_covariance @ A.T + first @ form.Q @ first.T + noise

    def framed_watermark_state(covariance: Array) -> Array:
        forcing = B @ covariance @ B.T
        return A @ stationary_covariance(A[:n], forcing[:n, :n]) @ A.T + forcing

    return Frames(
        np.hstack([A, np.zeros((n + m, m))]),
        B,
        np.hstack([form.C, np.eye(m)]) / hold,
        form.R / hold**2,
        first @ form.S / hold,
        state,
        framed_watermark_state,
    )


def _repeated(A: Array, B: Array, noise: Array, steps: int) -> tuple[Array, Array, Array]:
    """Return the transition, a held input's gain and the noise over so many steps, by squaring."""
    if steps == 0:
        return np.eye(len(A)), np.zeros_like(B), np.zeros_like(noise)
    half, gain, spread = _repeated(A, B, noise, steps // 2)
    whole, gain, spread = half @ half, half @ gain + gain, half @ spread @ half.T + spread
    if steps % 2 == 0:
        return whole, gain, spread
    return A @ whole, A @ gain + B, A @ spread @ A.T + noise


def cost_matrix(form: Form, cost: Array, hold: int) -> Array:
    """Return 𝒳 for the cost X over [y; φ]. A guard does not see a controller's own command."""
    if isinstance(form, SparseForm):
        return pulse_cost(_held_response(form.markov, hold), cost, hold) / hold
    m, (n, p) = len(form.C), form.B.shape
    # The state and the held watermark together, and the cost of a step in terms of them.
    step = np.block([[form.A, form.B], [np.zeros((p, n)), np.eye(p)]])
    signals = np.vstack([form.C @ step[:n], step[n:]])
    carried, _, during = _repeated(step.T, np.zeros((n + p, 0)), signals.T @ cost @ signals, hold)
    left, outputs = carried.T[:n, n:], form.C @ form.A
    after = stationary_covariance(form.A.T, outputs.T @ cost[:m, :m] @ outputs)
    total: Array = during[n:, n:] + left.T @ after @ left
    return (total + total.T) / (2 * hold)


def best_hold(delays_at: Callable[[int], list[float]], targets: list[float]) -> int | None:
    """Return the hold that the guard's rule gives, or None if no sensor has an echo."""
    holds: list[int] = []
    table: list[Array] = []
    for doublings in range(core.MAX_AUTO_HOLD.bit_length()):
        holds.append(1 << doublings)
        table.append(np.array(delays_at(holds[-1])))
        if doublings > 0 and (table[-1] > table[-2]).all():
            break
    if not np.isfinite(table).any():
        return None
    return core.best_hold(holds, table, np.broadcast_to(targets or np.inf, len(table[0])).tolist())


def row_covariance(frames: Frames | SparseFrames, watermark_covariance: Array, lags: int) -> Array:
    """Return the stationary covariance of [y[k] … y[k-lags], φ[k-1] … φ[k-lags]]."""
    with_reading, with_watermark = frames.moments(watermark_covariance, lags)
    ages = range(lags + 1)
    readings = np.block(
        [[with_reading[j - i] if j >= i else with_reading[i - j].T for j in ages] for i in ages]
    )
    cross = np.block([[with_watermark[max(j - i, 0)] for j in ages[1:]] for i in ages])
    return np.block([[readings, cross], [cross.T, np.kron(np.eye(lags), watermark_covariance)]])
