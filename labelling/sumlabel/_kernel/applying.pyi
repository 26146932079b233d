from collections.abc import Iterator

from sumlabel.change import Change
from sumlabel.labelling import Labelling

def apply(labelling: Labelling, change: Change) -> None: ...
def apply_in_steps(labelling: Labelling, change: Change) -> Iterator[None]: ...
