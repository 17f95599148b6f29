"""Records the kernels that a function launches, once, and replays them with no Python between them."""
