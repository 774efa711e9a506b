"""The everyday functions and what they return."""
