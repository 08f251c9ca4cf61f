"""The layouts of drivers' messages, and how to read them."""
