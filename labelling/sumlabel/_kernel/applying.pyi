from collections.abc import Iterator

from sumlabel._kernel.labels import Labels
from sumlabel.change import Change

def apply(labels: Labels, change: Change) -> None: ...
def apply_in_steps(labels: Labels, change: Change) -> Iterator[None]: ...
