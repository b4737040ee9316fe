"""Shifted operators, the two engines, and certified windows of the spectrum."""
