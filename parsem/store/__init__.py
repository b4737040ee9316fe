"""The run folder, as docs/file-format.md describes it: writing it safely, reading it and verifying it.

This package knows nothing of scheduling or MPI, and every function in it is local to one rank. `folder.Store` is the
entry point. Below it, `header`, `requests`, `divisions` and `slice_file` each define one kind of file, `hdf5` adds the
checksum, and `files` deals with the file system. `joining` and `summary` combine slices and check their consistency.
"""
