"""``physmark fmu``."""

from physmark._cli.fmu.command import add_arguments, run

__all__ = ["add_arguments", "run"]
