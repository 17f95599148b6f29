"""Draws the figures. `pictures` and `matching` show scenes, and `plots` shows the stored measurements."""
