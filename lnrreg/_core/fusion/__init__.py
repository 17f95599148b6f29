"""This package combines aligned frames into a picture for display, or into linear radiance."""
