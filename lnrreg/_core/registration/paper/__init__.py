"""This package implements the registration of Gallo et al. (2015), sections 2.2 to 2.4.

Its steps are `equalize`, `corners`, `search`, `weed` and `propagate`, and `stages` joins them. The numbers of sections
and equations in these modules are those of that paper, "Locally Non-rigid Registration for Mobile HDR Photography".
"""
