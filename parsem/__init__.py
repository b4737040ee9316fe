"""Certified eigenvalues of the Robin Schrödinger operator."""
