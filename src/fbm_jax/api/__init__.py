"""The entry points: check the arguments, run, and wrap."""
