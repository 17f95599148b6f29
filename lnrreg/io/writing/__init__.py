"""This package writes pictures and radiance to files, with their metadata."""
