"""The error-state filter that follows a position once it is found, and its smoother."""
