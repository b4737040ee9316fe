"""What a mesh file contains, in one form for all formats. Nothing here has been checked yet."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.files.cell_types import CORNERS, CellType, cell_type

NODE_SET = -1  # the dimension of a group that stands for the boundary facets whose vertices are all in it


class BadMesh(InputError):
    """A mesh file cannot be used. The message is a sentence without its subject, which is the file's name."""


@dataclass(frozen=True)
class FileBlock:
    """Consecutive cells of one type, of any dimension."""

    family: str  # a key of CORNERS, or the file's word for a kind of cell that parsem does not know
    dimension: int
    nodes: Ints  # (cells, nodes per cell): rows of the file's points
    conventions: tuple[str, ...] = ("vtk",)  # the orders that the nodes may be in, where the format leaves a doubt

    @classmethod
    def of(cls, family: str, nodes: Ints, *conventions: str) -> "FileBlock":
        """Build a block of a family in CORNERS, or of "vertex", "polygon" or "pyramid"."""
        if family == "polygon":
            family = {3: "triangle", 4: "quad"}.get(nodes.shape[1], family)
        others = {"vertex": 0, "polygon": 2, "pyramid": 3}
        dimension = others[family] if family in others else CORNERS[family].shape[1]
        return cls(family, dimension, nodes, conventions or ("vtk",))

    @property
    def kinds(self) -> list[CellType]:
        """The cell types that the block may have; none if parsem cannot use it."""
        return [kind for name in self.conventions if (kind := cell_type(self.family, self.nodes.shape[1], name))]


@dataclass(frozen=True)
class Group:
    """Some cells or facets that the file names or numbers. Groups of one name and dimension count as one.

    Attributes:
        name: In lower case, as the keys of [boundary] are.
        dimension: That of its members, or NODE_SET.
        members: Arrays (cells, nodes per cell) of nodes, in any order within a cell.
        on_request: Whether it becomes a part only if the user gives it a condition, and no other group has its name.
        former_name: The name under which parsem 0.1.0 read these members, if another; "" if it did not see them.
            The identity of stored runs depends on it.
        doubt: A warning for a user who gives the group a condition.
    """

    name: str
    dimension: int
    members: Sequence[Ints]
    on_request: bool = False
    former_name: str | None = None
    doubt: str = ""


@dataclass(frozen=True)
class MeshFile:
    """The nodes, cells and groups of a file."""

    points: Floats  # (nodes, 2 or 3)
    blocks: list[FileBlock]
    groups: list[Group] = field(default_factory=list)
    former_points: Floats | None = None  # as parsem 0.1.0 read them, if differently; for the identity of stored runs
    source_digest: str = ""  # if Gmsh generated the cells: a hash of the file that it was given

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    @property
    def full_blocks(self) -> list[FileBlock]:
        """The blocks of the highest dimension, which make up the domain."""
        dimension = self.dimension
        return [block for block in self.blocks if block.dimension == dimension and len(block.nodes)]
