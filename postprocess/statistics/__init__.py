"""The mathematics, on NumPy arrays: gaps, fitted rates, Weyl's law and level statistics. Nothing here reads a file."""
