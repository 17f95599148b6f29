"""Holds the GPU's versions of the kernels whose CPU version is tuned for vectors and caches.

Importing this package registers them.
"""

from . import comparison, deghosting, domain_transform, filters, grid, pixels, resampling, tears

__all__ = ["comparison", "deghosting", "domain_transform", "filters", "grid", "pixels", "resampling", "tears"]
