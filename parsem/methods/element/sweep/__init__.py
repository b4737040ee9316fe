"""One slice for many values of σ, most of which are solved in a reduced basis of the others' eigenvectors.

wall    the traces of vectors on the boundary, through which alone σ acts
sweep   the choice of the σ that the Krylov method solves, and the certified solution of the others
"""
