"""A pickled guard or learner holds a checkpoint, so one from an earlier release must still open."""

import sys

from physmark._online import checkpoint, guard, learner


def register_old_module_names() -> None:
    """Let `pickle` find the modules under the names that release 0.1 wrote."""
    for module in (checkpoint, guard, learner):
        sys.modules[module.__name__.replace("._online.", "._")] = module
