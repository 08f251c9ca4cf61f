"""What is published, as plain data."""
