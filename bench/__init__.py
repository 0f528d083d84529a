"""Benchmarks, run as modules from the project's root. They may import tests/support."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
