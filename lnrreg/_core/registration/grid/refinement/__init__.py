"""This package corrects the flow with a few patches that are matched at full size."""
