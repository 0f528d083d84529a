"""Plants, closed loops, and their conversions and realisations."""
