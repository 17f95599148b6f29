"""Linear and edge-aware filters of float32 planes."""
