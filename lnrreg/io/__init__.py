"""This package reads and writes image files and their metadata. It is not part of the public interface."""
