"""The checksum of a stored file by the rule of docs/file-format.md, written apart from both readers."""

import hashlib

import h5py
import numpy as np


def documented_checksum(file):
    """Return the checksum that an open HDF5 file should carry."""
    names = []
    file.visit(names.append)
    entries = [(name, file.attrs[name]) for name in sorted(file.attrs) if name != "checksum"]
    entries += [(name, file[name][()]) for name in sorted(names) if isinstance(file[name], h5py.Dataset)]
    digest = hashlib.sha256()
    for name, value in entries:
        dtype = "<f8" if np.asarray(value).dtype.kind == "f" else "<i8"
        digest.update(name.encode() + b"\0")
        digest.update(value.encode() if isinstance(value, str) else np.asarray(value, dtype).tobytes())
    return digest.hexdigest()
