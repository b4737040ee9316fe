"""What is asked: the problem file, its expressions and their validation."""
