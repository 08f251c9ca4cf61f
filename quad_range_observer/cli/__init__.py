"""The commands, each with `add_arguments(parser)` and `run(arguments)`, and their helpers."""
