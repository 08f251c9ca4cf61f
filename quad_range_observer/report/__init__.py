"""How a run went: its figures, a verdict in plain words, and a page of plots."""
