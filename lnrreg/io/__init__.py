"""Image files and their metadata. Internal."""
