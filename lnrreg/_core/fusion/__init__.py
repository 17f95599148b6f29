"""Aligned frames in, a picture or its radiance out."""
