"""How to run a problem. None of these options changes the eigenvalues by more than the tolerance."""

from dataclasses import dataclass
from pathlib import Path

from parsem.errors import InputError
from parsem.messages import setting

ENGINES = ("auto", "slepc", "embedded")


@dataclass(frozen=True)
class Options:
    """The settings of one job, which may differ from one job to the next on the same run."""

    output: Path | None = None  # the run folder; None: nothing is written
    engine: str = "auto"  # one of ENGINES
    group_size: int | None = None  # the ranks that share one slice; None: the fewest that hold it in memory
    shard: tuple[int, int] = (0, 1)  # this shard's number, from 0, and the number of shards
    petsc_options: tuple[str, ...] = ()
    progress: bool = False
    # Whether every rank gets all the eigenvalues back. If not, they only go to the run folder, and ranks exchange
    # summaries, so that no rank's memory grows with the length of the run.
    return_arrays: bool = True

    def __post_init__(self) -> None:
        if self.group_size is not None and self.group_size < 1:
            raise InputError(f"{setting('group_size', self.group_size)} is too small. Give 1 or more, or leave it out.")
