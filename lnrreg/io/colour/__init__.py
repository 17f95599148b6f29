"""Colour spaces. A frame that names none is sRGB; the core is given the sRGB curve in any primaries."""
