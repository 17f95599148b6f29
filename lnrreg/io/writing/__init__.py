"""From pictures and radiance to files."""
