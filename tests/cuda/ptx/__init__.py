"""Executes PTX on the CPU, with real blocks and barriers, and watches every access to memory."""
