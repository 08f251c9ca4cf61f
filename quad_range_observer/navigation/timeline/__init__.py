"""Samples, at any stamps, into steps on the fixed-rate grid, and the recent past of those."""
