"""The registration of `balanced` and `quality` estimates a dense flow from patches on a regular grid.

The grid's points are called nodes. At each level of a pyramid, from coarse to fine, `stages` runs three stages:

- `matching/match` finds each node's flow. It follows Dense Inverse Search (DIS; Kroeger et al., 2016), passes flows
  between neighbours as PatchMatch does (Barnes et al., 2009), and weights each patch by adaptive support weights (Yoon
  and Kweon, 2006).
- `weeding/weed` weights the matches, and replaces outliers by a vote among neighbours.
- `propagate` fits the camera's motion (`camera/`), and interpolates the matches with the domain transform (Gastal and
  Oliveira, 2011).

Then `sharpen` takes the finest level's flow from nodes to small blocks of pixels, and `refinement/` corrects it at full
size. `verification` and `tears` check the result with the comparison network.

A flow is (2, rows, columns) float32, holds (u, v), and points from the reference into the source. Unless stated
otherwise, it is in pixels of its level. Brightness is in grey levels from 0 to 255, so costs are in squared grey
levels. "The paper" is Gallo et al. (2015).
"""
