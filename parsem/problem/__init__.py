"""What is asked: a `Problem`, read from a file, from flags or from Python keywords. It knows no geometry.

model           `Problem` and the `Field` protocol, which the other packages read
reading         `load_problem`, with its parts in document, equation, declared, request and values
expression      a `Field` from a formula, with tokens and functions
python_field    a `Field` from a Python function
grid            a `Field` from values on a grid, read by grid_reading, grid_files and grid_text
"""
