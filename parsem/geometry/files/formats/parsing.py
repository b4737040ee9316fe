"""What the readers share: streams of numbers, node numbers, included files, and groups from arrays of tags."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry.files.mesh_file import BadMesh, FileBlock, Group
from parsem.problem.mesh_formats import unmarked

# The arrays that hold boundary tags by convention, in order of preference. Gmsh's two have signed tags.
_TAG_ARRAYS = ("gmsh:physical", "name_to_read", "cellentityids", "medit:ref", "attribute", "boundaries", "facet_tags")
_GMSH_ARRAYS = ("gmsh:physical", "cellentityids")
_MOST_TAGS = 1000  # an array with more values than this numbers cells, and does not group them
_DEEPEST_INCLUDE = 10


class NumberStream:
    """The numbers of one section of a file, in text or binary. Reading beyond them raises ValueError."""

    def __init__(self, content: bytes, byte_order: str = "") -> None:
        """`byte_order` is "<" or ">" for binary content."""
        self._content, self._byte_order, self._position = content, byte_order, 0
        self._numbers = None if byte_order else text_numbers(content)

    def take(self, dtype: str, count: int) -> Floats:
        """Return the next numbers. `dtype` is their binary type, such as "i4"; integers come as int64."""
        if self._numbers is None:
            values = np.frombuffer(self._content, self._byte_order + dtype, max(count, 0), self._position)
            self._position += values.nbytes
        else:
            values = self._numbers[self._position : self._position + count]
            self._position += count
        if len(values) != count:
            raise ValueError("a section has fewer numbers than it announces")
        return values.astype(float if dtype.startswith("f") else np.int64)

    def integer(self, dtype: str = "i4") -> int:
        """Return the next number."""
        return int(self.take(dtype, 1)[0])

    def rest(self, dtype: str) -> Floats:
        """Return all the numbers that are left."""
        if self._numbers is None:
            return self.take(dtype, (len(self._content) - self._position) // np.dtype(dtype).itemsize)
        return self.take(dtype, len(self._numbers) - self._position)

    def records(self, count: int, *columns: tuple[str, int]) -> list[Floats]:
        """Return `count` records as one array (count, width) for each (dtype, width) that a record consists of."""
        if self._numbers is None:
            record = np.dtype([("", self._byte_order + dtype, (width,)) for dtype, width in columns])
            table = np.frombuffer(self._content, record, count, self._position)
            self._position += table.nbytes
            arrays = [table[name] for name in record.names or ()]
        else:
            ends = np.cumsum([width for _, width in columns])
            arrays = np.split(self.take("f8", count * ends[-1]).reshape(count, ends[-1]), ends[:-1], axis=1)
        return [a.astype(float if dtype[0] == "f" else np.int64) for a, (dtype, _) in zip(arrays, columns, strict=True)]


def text_numbers(content: bytes | str) -> Floats:
    """Return the numbers in a text, which may have Fortran's exponents, as in 1.5D-3."""
    text = content.encode() if isinstance(content, str) else content
    return np.array(text.rstrip(b"\x1a\0").translate(bytes.maketrans(b"Dd", b"ee")).split(), dtype=float)


def decoded(content: bytes) -> str:
    """Return text in UTF-8 or, failing that, in Windows' Western code page, with any line ends as \\n."""
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")


def with_includes(text: str, pattern: str, folder: Path, depth: int = 0) -> str:
    """Replace each match of a pattern by the content of the file that its group `file` names."""

    def included(match: re.Match[str]) -> str:
        path = folder / match["file"].strip().strip("'\"").replace("\\", "/")
        if depth == _DEEPEST_INCLUDE:
            raise BadMesh(f"includes {path.name} within itself. Remove that line")
        content = with_includes(decoded(read_companion(path)), pattern, folder, depth + 1)
        return f"{match.groupdict().get('kept') or ''}\n{content}\n"

    return re.sub(pattern, included, text)


def read_companion(path: Path) -> bytes:
    """Return the content of a text file that belongs to the mesh file."""
    return unmarked(existing_companion(path).read_bytes())


def existing_companion(path: Path) -> Path:
    """Return the path of a file that belongs to the mesh file, or say that it is missing."""
    if not path.is_file():
        raise BadMesh(f"needs the file {path}, which is missing. Copy the two together")
    return path


class NodeNumbers:
    """Converts the numbers that a file gives its nodes to rows of its points."""

    def __init__(self, numbers: Ints | Sequence[int]) -> None:
        self._rows = np.argsort(numbers, kind="stable")
        self._sorted = np.asarray(numbers)[self._rows]

    def __call__(self, numbers: Ints | Sequence[Sequence[int]]) -> Ints:
        found = np.searchsorted(self._sorted, numbers, side="right") - 1
        if not len(self._sorted) or (self._sorted[found] != numbers).any():
            raise BadMesh("is damaged: a cell names a node that the file does not have. Save it again")
        return self._rows[found]


def runs(*keys: Ints) -> Iterator[slice]:
    """Iterate over the stretches in which some arrays of one length are all constant."""
    changes = np.flatnonzero((np.diff(keys, axis=1) != 0).any(axis=0)) + 1
    bounds = [0, *changes.tolist(), len(keys[0])]
    return (slice(start, end) for start, end in zip(bounds, bounds[1:], strict=False) if end > start)


def numbered_groups(name: str | None, number: int, dimension: int, members: Sequence[Ints]) -> list[Group]:
    """Return a group under its name, and on request under its number. Without a name, it goes by its number."""
    if name and name.strip():
        return [Group(name.strip().lower(), dimension, members), Group(str(number), dimension, members, True)]
    return [Group(str(number), dimension, members)]


def tagged_groups(
    blocks: Sequence[FileBlock],
    arrays: Mapping[str, Sequence[Floats]],
    names: Mapping[tuple[int, int], str] | None = None,
) -> list[Group]:
    """Return the groups that arrays of cell data define. Each array has one piece per block.

    The tags are the array with a conventional name, or else the only integer array. The values of any other integer
    array are groups on request, named "array:value". `names` has the names of tags, by dimension and tag.
    """
    arrays = {key.lower(): [np.ravel(piece) for piece in pieces] for key, pieces in arrays.items()}
    arrays = {key: pieces for key, pieces in arrays.items() if list(map(len, pieces)) == [len(b.nodes) for b in blocks]}
    integers = [key for key, pieces in arrays.items() if all(piece.dtype.kind in "iu" for piece in pieces)]
    candidates = [key for key in integers if not key.startswith("gmsh:")]
    chosen = next((key for key in _TAG_ARRAYS if key in arrays), candidates[0] if len(candidates) == 1 else None)
    groups = _signed_groups(chosen, _members_by_tag(blocks, arrays[chosen]), names or {}) if chosen else []
    for key in integers:
        if key != chosen:
            members = _members_by_tag(blocks, arrays[key])
            groups += [Group(f"{key}:{tag}", dimension, cells, True) for (dimension, tag), cells in members.items()]
    return groups


def _members_by_tag(blocks: Sequence[FileBlock], tags: Sequence[Floats]) -> dict[tuple[int, int], list[Ints]]:
    """Return the cells that have each dimension and tag."""
    members = defaultdict(list)
    highest = max((block.dimension for block in blocks), default=0)
    for block, piece in zip(blocks, tags, strict=True):
        order = np.argsort(piece, kind="stable")
        stretches = list(runs(piece[order]))
        for stretch in stretches if block.dimension < highest or len(stretches) <= _MOST_TAGS else []:
            members[block.dimension, int(piece[order[stretch.start]])].append(block.nodes[order[stretch]])
    return members


def _signed_groups(
    array: str, members: Mapping[tuple[int, int], list[Ints]], names: Mapping[tuple[int, int], str]
) -> list[Group]:
    """Return a group for each tag but 0. The tag -n is in group n, since Gmsh writes it for a reversed member.

    But -1 is also the usual mark of no group, and Gmsh's own when it saves all cells, among them its points.
    """
    is_gmsh = array in _GMSH_ARRAYS
    highest = max((dimension for dimension, _ in members), default=0)
    minus_one_is_none = not is_gmsh or (0, -1) in members or (highest, -1) in members
    groups = []
    for (dimension, tag), cells in members.items():
        if tag > 0:
            groups += numbered_groups(names.get((dimension, tag)), tag, dimension, cells)
        elif tag == -1 and minus_one_is_none:
            doubt = "the mesh has cells with the tag -1, which were taken to be in no group, and not in group 1"
            groups.append(Group("-1", dimension, cells, on_request=True))
            if is_gmsh and dimension == highest - 1 and (dimension, 1) in members:
                groups.append(Group("1", dimension, [], doubt=f"{doubt}. Gmsh's own format leaves no such doubt"))
        elif tag < 0:
            for group in numbered_groups(names.get((dimension, -tag)), -tag, dimension, cells):
                groups.append(Group(group.name, dimension, cells, group.on_request, former_name=""))
        else:
            groups.append(Group("0", dimension, cells, on_request=True))
    return groups
