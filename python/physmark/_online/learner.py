"""The on-line learner."""

import warnings
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from physmark._arguments import (
    checked_cost,
    checked_number,
    checked_positive,
    checked_seed,
    checked_size,
)
from physmark._backend import core
from physmark._design.threshold import checked_rate
from physmark._design.watermark import Design
from physmark._online.checkpoint import Checkpointed
from physmark._online.learner_report import LearnerReport
from physmark._text import counted

_Self = TypeVar("_Self", bound="Learner")


class Learner(Checkpointed, core.Learner):
    """Learns a stable plant from its watermark's echo, and moves to the best watermark and test.

    It takes raw readings in any units, and needs only a budget, which also pays for its
    exploration. Its first 6,000 to 12,000 steps go to finding the plant's gain safely. `check`
    tells when the result can be used. `Learner.paper` is the paper's own algorithm. To protect a
    real loop, use `Guard`.

    A checkpoint, `markov` and `check` finish the refit in progress on a copy, so they take its time
    and memory. A stored learner goes on with the method that it was saved with.

    Parameters
    ----------
    n_outputs, n_inputs : int
        The lengths m of a reading and p of a watermark.
    budget : float
        δ, the control cost that the watermark may add to a step.
    cost : array_like, shape (m + p, m + p), optional
        X, the positive definite weight over [y_(k+1); φ_k]. The identity by default.
    order : int, optional
        The number n of poles to fit. By default it takes as many as the data show, up to 24, or
        up to as few as 12 on a plant with many signals.
    lags : int, optional
        The number N of Markov parameters to keep, at least 2n. By default it is the largest power
        of two up to 2,048 for which N·m·p ≤ 2²³, where fewer than 32 signals count as 32. With
        `memory`, the default is at most an eighth of that.
    memory : int, optional
        Steps over which old readings fade by a factor of e, so that it follows a plant that
        drifts. It must exceed the lags. By default it is 65,536 blocks, the most that single
        precision can add up. A clear change makes the learner start again in any case.
    center : bool
        Whether to learn the readings' mean and take it off. Otherwise it must be zero.
    refit_every : int, optional
        Steps between refits. It is rounded up to whole blocks, and is one block by default. A
        block has at least N and at least 512 steps, and with N makes a power of two.
    beta : float
        β in [0, 1). Once an echo shows, exploration fades as the steps to the power −β.
    exploration : float
        A positive factor on the share of the budget that explores.
    seed : int, optional
        For simulation only. Without it the watermark is a secret, keyed by the operating system.

    Notes
    -----
    A reading with a bad value in any channel is skipped whole, and counted in `skipped`. The step
    still returns a watermark, and `statistic` keeps its last value.

    - NaN, infinity and magnitudes above 1e120 are bad.
    - So is a *wild* value: one that lies, less the mean, above 1,000 times both the channel's
      recent peak and the size that would cost δ (√δ with the paper's method).
    - Wild values that keep coming and vary are a change of scale, and count from the 16th on. One
      that repeats is a sensor's error code, and never counts.
    - The first 8 readings have no peak to compare with. If one proves wild, learning starts again.
    - A residual above 10 standard deviations is tested as it is, but the default learner cuts it
      down to that size before it learns from it.

    Examples
    --------
    >>> learner = Learner(1, 1, budget=1.0, seed=0)
    >>> y = 0.0
    >>> for noise in np.random.default_rng(0).standard_normal(30_000):
    ...     y = 0.5 * y + learner.step(20 + y)[0] + noise
    >>> print(learner.markov[:2, 0, 0].round(1), learner.check().ok)
    [1.  0.5] True
    """

    def __init__(
        self,
        n_outputs: int,
        n_inputs: int,
        *,
        budget: float,
        cost: ArrayLike | None = None,
        order: int | None = None,
        lags: int | None = None,
        memory: int | None = None,
        center: bool = True,
        refit_every: int | None = None,
        beta: float = 1 / 3,
        exploration: float = 1.0,
        seed: int | None = None,
    ) -> None:
        self._build(
            n_outputs,
            n_inputs,
            0 if order is None else checked_size("order", order, core.MAX_ORDER),
            budget,
            cost,
            beta,
            exploration,
            1 if refit_every is None else refit_every,
            seed,
            lags,
            memory,
            center,
            paper=False,
        )

    @classmethod
    def paper(
        cls: type[_Self],
        n_outputs: int,
        n_inputs: int,
        *,
        order: int,
        budget: float,
        cost: ArrayLike | None = None,
        beta: float = 1 / 3,
        exploration: float = 1.0,
        refit_every: int = 1,
        seed: int | None = None,
        lags: int | None = None,
        memory: int | None = None,
        center: bool = False,
    ) -> _Self:
        """Make a learner that follows the paper's algorithm.

        It suits a plant that responds within a few steps, with signals that vary by about one.
        Exploration is paid on top of the budget: see `spend`. A subclass's `__init__` is not
        called.

        `poles`, `residues` and `fit_age` are those of the last stable fit, and `threshold` is
        always that of the frozen learner. `restarts` and `dead_time` stay 0.

        With `lags`, or with many signals, readings wait and are learned from in blocks. The results
        are the same to rounding and `statistic` is never late, but the step that ends a block is
        long, and so is reading `markov` or `noise_covariance`.

        Parameters
        ----------
        n_outputs, n_inputs, cost, seed
            As for `Learner`.
        order : int
            The number n of poles to fit. It may be far below the plant's number of states.
        budget : float
            δ, the control cost a step that the optimal part of the watermark may add.
        beta, exploration : float
            The exploration term is exploration·δ(k + 1)^−β·I.
        refit_every : int
            Steps between refits. With `lags`, the default of 1 stands for that many.
        lags : int, optional
            Keep this many Markov parameters, and fit them by a subspace method. By default there
            are 3n − 1, with the paper's fit.
        memory : int, optional
            Steps over which old readings fade by a factor of e; by default they never do. Choose
            about as many as the plant takes to learn. Exploration stops fading at this step.
        center : bool
            Whether to learn the readings' mean and take it off. If the plant then settles far from
            where it was, the learner starts again there.

        Examples
        --------
        >>> learner = Learner.paper(1, 1, order=1, budget=1.0, seed=0)
        >>> y = 0.0
        >>> for _ in range(20_000):
        ...     y = 0.5 * y + learner.step(y)[0]
        >>> print(learner.poles.real.round(1))
        [0.5]
        """
        learner = cls.__new__(cls)
        learner._build(
            n_outputs,
            n_inputs,
            checked_size("order", order, core.MAX_ORDER),
            budget,
            cost,
            beta,
            exploration,
            refit_every,
            seed,
            lags,
            memory,
            center,
            paper=True,
        )
        return learner

    def _build(
        self,
        n_outputs: int,
        n_inputs: int,
        order: int,
        budget: float,
        cost: ArrayLike | None,
        beta: float,
        exploration: float,
        refit_every: int,
        seed: int | None,
        lags: int | None,
        memory: int | None,
        center: bool,
        *,
        paper: bool,
    ) -> None:
        if not isinstance(center, bool | np.bool_):
            raise TypeError(f"center is a {type(center).__name__}, but must be True or False.")
        n_outputs = checked_size("n_outputs", n_outputs, core.MAX_OUTPUTS)
        n_inputs = checked_size("n_inputs", n_inputs, core.MAX_INPUTS)
        super().__init__(
            n_outputs,
            n_inputs,
            order,
            checked_positive("budget", budget),
            [] if cost is None else checked_cost(cost, n_outputs, n_inputs).ravel().tolist(),
            checked_number("beta", beta),
            checked_positive("exploration", exploration),
            checked_size("refit_every", refit_every),
            checked_seed(seed),
            None if lags is None else checked_size("lags", lags, core.MAX_LAGS),
            None if memory is None else checked_size("memory", memory),
            bool(center),
            paper,
        )

    def threshold(self, false_alarm_rate: float) -> float:
        """Return ζ, which `statistic` exceeds on this share of healthy steps.

        It holds for the present model, so take it again after a refit and after `freeze`.

        Parameters
        ----------
        false_alarm_rate : float
            Between 0 and 1.

        Raises
        ------
        RuntimeError
            If no stable fit has come.
        """
        return self._threshold(checked_rate(false_alarm_rate))

    def check(self) -> LearnerReport:
        """Tell from the data alone whether the result can be used, and if not, what to change.

        Examples
        --------
        >>> report = Learner(1, 1, budget=1.0).check()
        >>> report.ok, report.problems[0][:22]
        (False, 'No stable fit has come')
        """
        return LearnerReport(**self._check())

    def design(self) -> Design:
        """Return the estimates of the last refit, as a `Design` for `optimal_covariance`.

        Raises
        ------
        RuntimeError
            If no stable fit has come.

        Warns
        -----
        RuntimeWarning
            If `check` finds a problem.
        """
        if self.fit_age is None:
            raise RuntimeError(
                f"No stable fit has come in {self.steps} steps, so there is no design yet. "
                "Run longer, and check that the plant is stable and its inputs reach its sensors."
            )
        if problems := self.check().problems:
            warnings.warn(
                f"This design cannot be trusted. {' '.join(problems)}", RuntimeWarning, stacklevel=2
            )
        estimates = self._estimates()
        del estimates["tested_response"]
        weight = estimates.pop("cost")[: self.n_outputs, : self.n_outputs]
        base_cost = float((weight * estimates["noise_covariance"]).sum())
        return Design(self.optimal_covariance, base_cost=base_cost, **estimates)

    def __repr__(self) -> str:
        notes = [f"{self.steps} steps"]
        if self.skipped:
            notes.append(f"{self.skipped} skipped")
        if self.fit_age is None:
            notes.append("no stable fit yet")
        if self._frozen:
            notes.append("frozen")
        method = "Learner.paper" if self._paper else "Learner"
        sizes = [counted(self.n_outputs, "output"), counted(self.n_inputs, "input")]
        if self.order:
            sizes.append(f"order {self.order}")
        return f"<{method}: {', '.join(sizes)}; {', '.join(notes)}>"
