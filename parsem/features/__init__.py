"""What the text of an expression shows about a coefficient: its narrow features, singular points, jumps and kinks.

Samples on any fixed grid miss a well that is narrow enough. The expression itself does not: interval arithmetic
bounds it on a cell, and bisecting the cells where the bound is not explained by the samples finds a feature of any
width. Nothing here knows a domain, a mesh or an eigenfunction.

A *block* is a region to search, given as the image of a cube: a box, a patch, an element or a face. A *cell* is a piece
of a block from bisection, and a *cover* is a set of cells that fill the blocks. In array shapes, n is the number of
cells and k the number of samples along each of their axes. The modules, in the order in which they build up:

- `formula`: an expression as a graph of a few primitives, in which every jump and kink is a choice between branches.
  `Formula.of(field)` is None for a Python function or a grid, of which only samples can be known.
- `intervals`: the range of each smooth primitive on an interval, and whether it is close to a polynomial there.
- `enclosure`: bounds of a formula on sampled cells, and a bound on the part that the samples may miss.
- `cover`: bisection of cells until their samples miss nothing. `cover(formula, box_map(low, high), 1, d)` does it
  for a box, and any other map, such as a curved element or its face, will do.
- `switches`: the smooth functions on whose zero sets a formula jumps or has a kink.
- `ridges`: the level sets along which a formula is smooth but steep.
- `isolated`: the singular points and the narrow bumps and wells in a cover, each with its position and width.
"""
