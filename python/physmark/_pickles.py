"""The names by which pickles find physmark's classes and functions.

A pickle holds the module and the name of each class in it. Here they all become names in `physmark`
itself, so that a private module can move and stored data still opens.
"""

import sys
from typing import Any

from physmark._audit import trace as audit_trace
from physmark._model import realisation
from physmark._online import (
    checkpoint,
    chi_squared,
    cusum,
    detector,
    guard,
    learner,
    residual_detector,
)
from physmark._simulation import attacks, forgers, rig, trials

# What pickles hold besides the public classes. A name that was released must stay.
_PRIVATE: dict[str, Any] = {
    "_AttackKind": attacks.Kind,
    "_AttackPlan": attacks.AttackPlan,
    "_AuditTrace": audit_trace.Trace,
    "_ChiSquaredModel": chi_squared._Model,
    "_DenseRealisation": realisation.DenseRealisation,
    "_DetectorModel": detector._Model,
    "_ResidualDetectorModel": residual_detector._Model,
    "_Rig": rig.Rig,
    "_SparseRealisation": realisation.SparseRealisation,
    "_Trials": trials.Trials,
    "_TwinForger": forgers.TwinForger,
    "_UserForger": forgers.UserForger,
    "_restore_cusum": cusum._restore,
    "_restore_known_plant_test": detector._restore,
    "_restore_checkpointed": checkpoint._with_engine,
}


def give_lasting_names(package: dict[str, Any]) -> None:
    """Take the namespace of `physmark`, and make it the home of all that a pickle can name."""
    package.update(_PRIVATE)
    classes = [name for name in package["__all__"] if isinstance(package[name], type)]
    for name in (*classes, *_PRIVATE):
        package[name].__module__, package[name].__qualname__ = "physmark", name

    # Pickles of releases up to 0.3 name private modules. These three have moved since 0.1.
    for module in (checkpoint, guard, learner):
        sys.modules[module.__name__.replace("._online.", "._")] = module
