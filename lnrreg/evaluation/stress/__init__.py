"""Searches for our own failures, by drawing small brackets from seeds and checking what must hold for all of them."""
