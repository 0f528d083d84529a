"""The ``physmark`` command line: one module for each command."""
