"""Runs a guard over a recorded log, and reports what it could and could not verify."""
