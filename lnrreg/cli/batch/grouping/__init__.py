"""Finds the brackets among a folder's frames, from their names, their tags and their thumbnails.

`cameras` sorts the frames into runs of one camera, with the help of `names`. `cut` divides each run into the brackets
with the greatest total of the log odds that `odds` computes. `scenes` compares the small pictures that `thumbnails`
reads.
"""
