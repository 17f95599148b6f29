"""The figures: `pictures` shows scenes, and `plots` shows stored measurements."""
