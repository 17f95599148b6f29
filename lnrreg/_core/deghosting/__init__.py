"""What to do where an aligned frame still differs from the reference."""
