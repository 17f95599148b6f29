"""This package fits the camera's own motion to the grid's flow."""
