"""Whether the position can be known and trusted, and why not."""
