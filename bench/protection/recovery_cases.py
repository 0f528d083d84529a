"""The cases that show the worth of the safeguards in the hold, the gains and the recovery."""

from bench.protection.standard_cases import Cases

CASES: Cases = {}

# Each safeguard's cases, from here or from the standard ones.
SHOWN_BY: dict[str, list[str]] = {}
