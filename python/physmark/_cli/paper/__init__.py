"""``physmark paper``."""

from physmark._cli.paper.command import add_arguments, run

__all__ = ["add_arguments", "run"]
