"""Records a function of kernels once, and replays it with no Python between them."""
