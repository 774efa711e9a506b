"""Users' arrays, frames and files in, checked increments and labels out."""
