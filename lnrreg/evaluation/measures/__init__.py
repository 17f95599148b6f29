"""Measures the methods' quality, time and memory, the choice of exposures, and the agreement of the back ends."""
