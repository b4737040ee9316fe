"""Reading and checking the three kinds of input: run folders, merged files and plain lists.

`folder.load_run` opens a folder or a merged file as a `run.Run`. It uses `requests` for what was asked of the solver,
`segments` for the stored eigenvalues, `merged` for the merged file, and `hdf5` for checksums. `retries`
and `guarded_file` deal with I/O errors.

`lists.read_list` reads a plain list. It uses `notation` to decode the text, `table` to split it into columns and
`headers` for the lines above the data.
"""
