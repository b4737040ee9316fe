"""The libraries behind the slicing. An engine provides a sparse LDLᵀ factorisation and a Krylov eigensolver.

`protocol` says what that means, `petsc` and `embedded` are the two engines, and `selection` chooses between them.
"""
