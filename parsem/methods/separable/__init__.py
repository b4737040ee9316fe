"""The spectral and exact methods, for shapes on which variables separate."""
