"""This package develops camera RAW files with LibRaw, and does the parts of that work which LibRaw leaves undone."""
