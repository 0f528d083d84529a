"""What `Learner.check` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LearnerReport:
    """Whether a learner's result can be used.

    The figures are estimates from the learner's own data, of how it would do if it were frozen
    now. They are NaN until it has a model.

    Attributes
    ----------
    problems : list of str
        A sentence for each problem, with what to change. Empty if `ok`.
    false_alarm_rate : float
        The share of healthy steps that would pass the threshold for 1%.
    observed_rate : float
        The share of recent steps that did pass it.
    detection_ratio : float
        Detection above chance, over that of a test which knew the response to this watermark.
    spend_ratio : float
        The true cost of the watermark, over the budget.
    offset : float
        The readings' mean, in standard deviations of their noise.
    noise_share : float
        Noise that the model has taken for echo, as a share of the echo's energy.
    misfit_share, tail_share : float
        What the model gets wrong within the lags, and beyond them, likewise.
    change_share : float
        How far the echo in recent readings differs from that of the whole run, likewise.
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
