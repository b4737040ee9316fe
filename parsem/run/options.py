"""How to run a problem. None of it changes the eigenvalues by more than the tolerance."""

from dataclasses import dataclass
from pathlib import Path

from parsem.errors import InputError

ENGINES = ("auto", "slepc", "embedded")


@dataclass(frozen=True)
class Options:
    output: Path | None = None
    engine: str = "auto"
    group_size: int | None = None  # None: the smallest that fits in memory
    shard: tuple[int, int] = (0, 1)  # this one, from 0, and how many
    petsc_options: tuple[str, ...] = ()
    progress: bool = False

    def __post_init__(self) -> None:
        if self.group_size is not None and self.group_size < 1:
            raise InputError(f"--group-size {self.group_size} is too small. Give 1 or more, or leave it out.")
