"""Finds the brackets among a folder's frames, from their names, their tags and their thumbnails."""
