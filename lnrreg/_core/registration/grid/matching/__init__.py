"""Normalizes two working pictures, and matches patches at the grid's nodes."""
