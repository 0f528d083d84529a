"""``physmark simulate``."""

from physmark._cli.simulate.command import add_arguments, run

__all__ = ["add_arguments", "run"]
