"""Domains, and the curved patches that cover them."""
