"""This package tests whether two aligned exposures show the same thing, with a small trained network."""
