"""The match stage normalizes two working pictures, and matches patches at the grid's nodes."""
