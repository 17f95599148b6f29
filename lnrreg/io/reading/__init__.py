"""This package turns files into the frames of a bracket: it reads headers, decodes pixels and fills in transparency."""
