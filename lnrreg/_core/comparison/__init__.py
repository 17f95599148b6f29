"""A trained test of whether two aligned exposures show the same thing."""
