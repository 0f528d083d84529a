"""Lets ``python -m physmark`` stand for the ``physmark`` command."""

import sys

from physmark._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
