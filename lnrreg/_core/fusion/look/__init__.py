"""The `natural` look, which fuses lightness and colour separately. The module `natural` lists its steps."""
