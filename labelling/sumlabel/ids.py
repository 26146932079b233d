"""The one rule for vertex ids, as every other package gets it: text, or an integer of up to 64 bits."""

from sumlabel._kernel.ids import canonical, show
from sumlabel._kernel.integer_rows import IntegerRows

__all__ = ["IntegerRows", "canonical", "show"]
