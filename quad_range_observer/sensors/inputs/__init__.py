"""Messages and rows into samples for the Navigator."""
