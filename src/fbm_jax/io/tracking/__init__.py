"""Particle trackers' tables, as a batch of coordinates."""
