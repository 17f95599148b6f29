"""Holds the datasets, baseline methods, measures and figures that the workflow uses.

This package is internal, and needs the extra `lnrreg[workflow]`.
"""
