"""States of motion: laws of H and the scale, which are learned from many series."""
