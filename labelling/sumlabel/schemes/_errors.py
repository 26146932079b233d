"""Why a scheme turns down a graph, an option or a label."""

from sumlabel.errors import SumlabelError


class UnknownScheme(SumlabelError, LookupError):
    """No scheme has that name."""


class OutsideClass(SumlabelError, ValueError):
    """The graph is not one that the scheme can label.

    `witness` shows why, in the graph's own vertices, or is None. `reason` says what the witness is.
    """

    def __init__(self, reason: str, witness: object = None) -> None:
        super().__init__(reason, witness)
        self.reason = reason
        self.witness = witness

    def __str__(self) -> str:
        if self.witness is None:
            return self.reason
        if isinstance(self.witness, list) and len(self.witness) > 12:
            start = ", ".join(map(repr, self.witness[:10]))
            return f"{self.reason}: [{start}, and {len(self.witness) - 10:,} more]"
        return f"{self.reason}: {self.witness!r}"


class TooLarge(SumlabelError):
    """Labelling the graph would take more memory than the caller allows."""


class BadOption(SumlabelError, ValueError):
    """The scheme has no such option, or the option cannot have that value."""


class BadLabel(SumlabelError, ValueError):
    """The text is not a label of this scheme, or the two labels are not from one labelling."""
