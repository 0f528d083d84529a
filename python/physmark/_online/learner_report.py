"""What `Learner.check` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LearnerReport:
    """Whether a learner's result can be used.

    The figures are estimates from the learner's own data, of how it would do if it were frozen
    now. They are NaN until it has a model. Each is given with the limit at which the check fails.

    Attributes
    ----------
    problems : list of str
        A sentence for each problem, with what to change. Empty if `ok`.
    false_alarm_rate : float
        The share of healthy steps that would pass the threshold for 1%. At most 1.7%.
    observed_rate : float
        The share of recent steps that did pass it. At most 1.7%, plus three sampling errors.
    detection_ratio : float
        Detection above chance, over that of a test which knew the response to this watermark.
        At least 0.7.
    spend_ratio : float
        The true cost of the watermark, over the budget. At most 1.3.
    offset : float
        The readings' mean, in standard deviations of their noise. At most 0.5, plus its sampling
        error.
    noise_share : float
        Noise that the model has taken for echo, as a share of the echo's energy or of the budget.
        At most 0.08.
    misfit_share, tail_share : float
        What the model gets wrong within the lags, and beyond them, as shares of the echo's energy.
        They have no limit, but name the cause when another figure fails.
    change_share : float
        How far the echo in recent readings differs from that of the whole run, as a share of its
        energy. At most 0.1.
    """

    problems: list[str]
    false_alarm_rate: float
    observed_rate: float
    detection_ratio: float
    spend_ratio: float
    offset: float
    noise_share: float
    misfit_share: float
    tail_share: float
    change_share: float

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        return "\n".join(self.problems) or "The learner's result can be used."
