"""What the separated methods need to know of the potential. Nothing here depends on λ or on an eigenfunction.

term               the potential along one coordinate
survey             samples of a term that miss no feature, and the places where it is not smooth
poles              how a term behaves at a singular point, and whether the operator is defined there
shifted_formula    its expression in the offset from a pole, which keeps its digits there
pole_series        a series fitted for the same purpose, where that is not possible
pieces             intervals of a coordinate with the potential on each: the pieces of a fit, or a mesh
polynomial_pieces  bisection until a polynomial matches the term on each piece
piecewise_fit      puts these together
"""
