"""Domains from mesh files."""
