"""This package describes colour spaces and converts between them.

A frame that names no colour space is taken to be sRGB. The core is always given values on the sRGB tone curve, but they
may be in any primaries.
"""
