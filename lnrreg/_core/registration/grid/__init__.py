"""The registration of `balanced` and `quality`: patches on a grid, weeded by their neighbours."""
