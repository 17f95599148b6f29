"""Two frames in, a flow out: match, weed and propagate, from coarse to fine."""
