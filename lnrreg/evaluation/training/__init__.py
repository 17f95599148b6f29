"""Trains the network that tests whether two exposures show the same thing. Only `fit` and `model` need PyTorch."""
