"""Simulated runs and attacks, singly and by Monte Carlo."""
