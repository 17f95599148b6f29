"""Camera RAW: what LibRaw develops, and what it leaves undone."""
