"""The paper's registration, sections 2.2 to 2.4: equalize, corners, search, weed, propagate."""
