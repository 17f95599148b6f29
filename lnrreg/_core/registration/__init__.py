"""This package finds the flow between two frames. It matches, weeds out outliers and propagates, coarse to fine."""
