"""The paper's on-line learner."""

import warnings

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
from physmark._design.watermark import Design
from physmark._online.checkpoint import Checkpointed
from physmark._online.learner_report import LearnerReport
from physmark._text import counted


class Learner(Checkpointed, core.Learner):
    """Learns a stable plant from its watermark's echo, and moves to the best watermark and test.

    By default this is the paper's algorithm, which suits a plant that responds within a few steps.
    Most real plants also need `lags`, and raw readings need `center`. `check` tells whether the
    result can be used. Scale readings and inputs to vary by about one. Exploration is paid on top
    of the budget: see `spend`. To protect a real loop, use `Guard`.

    Parameters
    ----------
    n_outputs, n_inputs : int
        The lengths m of a reading and p of a watermark.
    order : int
        The number n of poles to fit. For a large plant it may be far below the number of states.
    budget : float
        δ, the control cost a step that the optimal part of the watermark may add.
    cost : array_like, shape (m + p, m + p), optional
        X, the positive definite weight over [y_(k+1); φ_k]. The identity by default.
    beta : float
        β in [0, 1). Exploration fades as (k + 1)^−β.
    exploration : float
        A positive factor on the exploration term δ(k + 1)^−β·I.
    refit_every : int
        Steps between refits of the model and the watermark. Every reading is learned from.
        With `lags`, the default of 1 stands for one refit in every `lags` steps.
    lags : int, optional
        The number of Markov parameters to keep and fit, such as 512, for a plant whose response
        lasts many steps. By default there are 3n − 1, with the paper's fit.
    memory : int, optional
        Steps over which old readings fade by a factor of e, so that the learner follows a plant
        that changes. Exploration then stops fading at this step. By default nothing is forgotten.
    center : bool
        Whether to learn the readings' mean and take it off. Otherwise it must be zero.
    seed : int, optional
        For simulation only. Without it the watermark is a secret, keyed by the operating system.

    Examples
    --------
    >>> learner = Learner(1, 1, order=1, budget=1.0, seed=0)
    >>> y = 0.0
    >>> for _ in range(20_000):
    ...     y = 0.5 * y + learner.step(y)[0]
    >>> print(learner.poles.real.round(1))
    [0.5]
    """

    def __init__(
        self,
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
    ) -> None:
        if not isinstance(center, bool | np.bool_):
            raise TypeError(f"center is a {type(center).__name__}, but must be True or False.")
        n_outputs = checked_size("n_outputs", n_outputs, core.MAX_OUTPUTS)
        n_inputs = checked_size("n_inputs", n_inputs, core.MAX_INPUTS)
        super().__init__(
            n_outputs,
            n_inputs,
            checked_size("order", order, core.MAX_ORDER),
            checked_positive("budget", budget),
            [] if cost is None else checked_cost(cost, n_outputs, n_inputs).ravel().tolist(),
            checked_number("beta", beta),
            checked_positive("exploration", exploration),
            checked_size("refit_every", refit_every),
            checked_seed(seed),
            None if lags is None else checked_size("lags", lags, core.MAX_LAGS),
            None if memory is None else checked_size("memory", memory),
            bool(center),
        )

    def check(self) -> LearnerReport:
        """Tell from the data alone whether the result can be used, and if not, what to change.

        Examples
        --------
        >>> report = Learner(1, 1, order=1, budget=1.0).check()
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
                "Run longer, and check that the plant is stable and its readings have mean zero."
            )
        if problems := self.check().problems:
            warnings.warn(
                f"This design cannot be trusted. {' '.join(problems)}", RuntimeWarning, stacklevel=2
            )
        estimates = self._estimates()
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
        return (
            f"<Learner: {counted(self.n_outputs, 'output')}, {counted(self.n_inputs, 'input')}, "
            f"order {self.order}; {', '.join(notes)}>"
        )
