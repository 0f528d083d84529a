"""Physical watermarking against replay attacks on control loops.

A small secret random signal is added to the control input, and the readings must echo it.
`Detector` is the optimal test for a known plant, and `Learner` learns that test on line. `Guard`
protects a running loop, and `audit` checks a recorded one. `simulate` tries them under attack.

The names in `__all__` are public. Submodules and names that start with an underscore are private.
"""

from physmark._audit.findings import Alarm, Gap, Moment, Stretch
from physmark._audit.report import AuditReport
from physmark._audit.run import audit
from physmark._backend import backend
from physmark._design.watermark import Design, design
from physmark._model.closed_loop import ClosedLoop, close_loop
from physmark._model.controllers import PID
from physmark._model.plant import Plant
from physmark._online.chi_squared import ChiSquared
from physmark._online.control_block import control_block
from physmark._online.cusum import Cusum
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._online.learner_report import LearnerReport
from physmark._online.residual_detector import ResidualDetector
from physmark._online.status import Channel, Reason, Status
from physmark._pickles import give_lasting_names as _give_lasting_names
from physmark._recorder import Recorder
from physmark._simulation.attacks import (
    Bias,
    Covert,
    Delay,
    Noise,
    Ramp,
    Replay,
    Scale,
    Stuck,
    Twin,
    ZeroDynamics,
)
from physmark._simulation.compare import compare
from physmark._simulation.comparison import Comparison
from physmark._simulation.estimates import Curve, Estimate
from physmark._simulation.monte_carlo import monte_carlo
from physmark._simulation.monte_carlo_result import MonteCarloResult, MonteCarloSweep
from physmark._simulation.protocols import Attack, Loop, Watermarker
from physmark._simulation.result import SimulationResult
from physmark._simulation.simulate import simulate
from physmark._simulation.trace import Trace

__version__ = "0.4.0"

__all__ = [
    "PID",
    "Alarm",
    "Attack",
    "AuditReport",
    "Bias",
    "Channel",
    "ChiSquared",
    "ClosedLoop",
    "Comparison",
    "Covert",
    "Curve",
    "Cusum",
    "Delay",
    "Design",
    "Detector",
    "Estimate",
    "Gap",
    "Guard",
    "Learner",
    "LearnerReport",
    "Loop",
    "Moment",
    "MonteCarloResult",
    "MonteCarloSweep",
    "Noise",
    "Plant",
    "Ramp",
    "Reason",
    "Recorder",
    "Replay",
    "ResidualDetector",
    "Scale",
    "SimulationResult",
    "Status",
    "Stretch",
    "Stuck",
    "Trace",
    "Twin",
    "Watermarker",
    "ZeroDynamics",
    "audit",
    "backend",
    "close_loop",
    "compare",
    "control_block",
    "design",
    "monte_carlo",
    "simulate",
]

_give_lasting_names(globals())
