"""Physical watermarking against replay attacks on control loops.

A small secret random signal is added to the control input, and the readings must echo it.
`Guard` protects a running loop and needs no model. `Detector` is the optimal test for a known
plant, and `Learner` learns that test on line.
"""

from physmark._backend import backend
from physmark._guard import Guard, Status
from physmark._learner import Learner

__version__ = "0.1.0"

__all__ = [
    "Guard",
    "Learner",
    "Status",
    "backend",
]
