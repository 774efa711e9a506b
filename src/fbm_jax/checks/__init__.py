"""Tests of the data and of the model, as findings with a cause and a remedy."""
