# Folders that hold one subfolder per bracket.
brackets: []
