"""Arrays, frames and grids in; checked increments, their times and their labels out."""
