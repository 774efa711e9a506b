"""The ways from increments to the four numbers, one a file."""
