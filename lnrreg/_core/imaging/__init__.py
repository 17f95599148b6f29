"""General image operations, such as filters, pyramids, warps and tone curves. They know nothing of brackets."""
