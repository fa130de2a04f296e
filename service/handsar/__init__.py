"""Live 3-D near-range radar imaging."""
