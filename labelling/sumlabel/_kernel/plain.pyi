from collections.abc import Sequence
from typing import Any

from sumlabel._kernel.arrivals import Arrivals
from sumlabel.results import Added, Changed

class Plain:
    def __init__(self, arrivals: Arrivals) -> None: ...
    def write_each(self, writes: list[tuple[str, Any, Any]], creates: bool) -> list[Added | Changed]: ...
    def write_items(
        self,
        name: str,
        items: Sequence[Any],
        start: int,
        stop: int,
        steps: int,
        creates: bool,
        labels: list[int | None],
    ) -> tuple[int, int]: ...
