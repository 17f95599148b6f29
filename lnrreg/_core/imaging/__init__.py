"""Filters, pyramids, warps and tone curves, which know nothing of brackets."""
