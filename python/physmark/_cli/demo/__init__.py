"""``physmark demo``."""

from physmark._cli.demo.command import add_arguments, run

__all__ = ["add_arguments", "run"]
