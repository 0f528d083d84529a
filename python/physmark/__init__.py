"""Physical watermarking against replay attacks on control loops.

A small secret random signal is added to the control input, and the readings must echo it.
`Guard` protects a running loop and needs no model. `Detector` is the optimal test for a known
plant, and `Learner` learns that test on line.
"""

from physmark._attacks import Replay, Stuck, Twin
from physmark._auditing.report import AuditReport
from physmark._auditing.run import audit
from physmark._backend import backend
from physmark._closed_loop import ClosedLoop, close_loop
from physmark._control_block import control_block
from physmark._design import Design, design
from physmark._detector import Detector
from physmark._estimates import Curve, Estimate
from physmark._guard import Guard, Status
from physmark._learner import Learner
from physmark._monte_carlo import monte_carlo
from physmark._monte_carlo_result import MonteCarloResult, MonteCarloSweep
from physmark._plant import Plant
from physmark._simulate import simulate
from physmark._simulation_result import SimulationResult

__version__ = "0.1.0"

__all__ = [
    "AuditReport",
    "ClosedLoop",
    "Curve",
    "Design",
    "Detector",
    "Estimate",
    "Guard",
    "Learner",
    "MonteCarloResult",
    "MonteCarloSweep",
    "Plant",
    "Replay",
    "SimulationResult",
    "Status",
    "Stuck",
    "Twin",
    "audit",
    "backend",
    "close_loop",
    "control_block",
    "design",
    "monte_carlo",
    "simulate",
]
