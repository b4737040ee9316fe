"""The points and edges at which eigenfunctions are not smooth, with the exponent and the strength of each term.

The hp sizing grades the mesh towards them, and the error estimate assumes a slow coefficient decay near them.

- `corners`: those of the domain and of its boundary conditions.
- `edges`: how a solid's singular edges meet, and the terms at their ends.
- `coefficient_corners`: those at the poles of V and σ(x), and where jumps of V meet.
"""
