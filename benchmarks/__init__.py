"""Measures the package beside its rivals. Run `python -m benchmarks` in the checkout."""
