"""The speed and memory of each step and of long runs."""
