"""The parts from which the spectral solver and the gap solver are built."""
