"""Deghosting: handles the places where an aligned frame still differs from the reference.

`ssim` is the paper's method. All the other modules make up ours, and `deghost` lists its steps.
"""
