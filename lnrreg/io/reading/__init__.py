"""From files to frames: headers, decoding, transparency, and grouping into brackets."""
