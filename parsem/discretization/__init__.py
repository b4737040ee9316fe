"""Spectral elements on plain arrays: meshes, element matrices, resolution and error estimates."""
