"""This package makes RAW files for the tests, and develops them in other programs."""
