"""The likelihood in the user's units, and the search for its maximum."""
