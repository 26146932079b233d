"""The codes that labels are made of. An encoder joins strings, and a decoder takes them off a `Reader`."""

from ._errors import BadLabel

WIDTH_BITS = 5


def width(count: int) -> int:
    """The bits that an index below `count` takes: ⌈log count⌉, and at least 1."""
    return max(1, (count - 1).bit_length())


def fixed(value: int, bits: int) -> str:
    """`value` in exactly `bits` bits, which may be none."""
    if value >> bits:
        raise OverflowError(f"{value} does not fit in {bits} bits")
    return bin(value | 1 << bits)[3:]


def width_field(bits: int) -> str:
    """How wide a label's numbers are, from 1 to 32 bits."""
    return fixed(bits - 1, WIDTH_BITS)


def flag(value: bool) -> str:
    return "1" if value else "0"


def gamma(value: int) -> str:
    """Elias's gamma code of `value` ≥ 1, in 2⌊log value⌋ + 1 bits."""
    if value < 1:
        raise OverflowError(f"the gamma code starts at 1, not {value}")
    return fixed(value, 2 * value.bit_length() - 1)


def gamma0(value: int) -> str:
    """The gamma code shifted by one, for `value` ≥ 0."""
    return gamma(value + 1)


def delta(value: int) -> str:
    """Elias's delta code of `value` ≥ 1: its length in gamma, then all but its leading 1."""
    return gamma(value.bit_length()) + bin(value)[3:]


def last(value: int) -> str:
    """`value` ≥ 0 with no leading zero, so that 0 is empty. Only the end of a label can delimit it."""
    return fixed(value, value.bit_length())


class Reader:
    """Takes fields off the front of a label, and raises `BadLabel` when one is not there."""

    __slots__ = ("_label", "_position")

    def __init__(self, label: str) -> None:
        self._label = label
        self._position = 0

    @property
    def remaining(self) -> int:
        return len(self._label) - self._position

    def take(self, bits: int) -> str:
        """The next `bits` bits as they stand."""
        start, end = self._position, self._position + bits
        if not start <= end <= len(self._label):
            raise BadLabel("a label ends in the middle of a field")
        self._position = end
        return self._label[start:end]

    def rest(self) -> str:
        """All the remaining bits as they stand."""
        return self.take(self.remaining)

    def fixed(self, bits: int) -> int:
        return int(self.take(bits) or "0", 2)

    def width_field(self) -> int:
        return self.fixed(WIDTH_BITS) + 1

    def flag(self) -> bool:
        return self.take(1) == "1"

    def gamma(self) -> int:
        zeros = self._label.find("1", self._position) - self._position
        if zeros < 0:
            raise BadLabel("a label ends in the middle of a field")
        return self.fixed(2 * zeros + 1)

    def gamma0(self) -> int:
        return self.gamma() - 1

    def delta(self) -> int:
        return int("1" + self.take(self.gamma() - 1), 2)

    def last(self) -> int:
        return self.fixed(self.remaining)

    def fields(self, bits: int) -> list[int]:
        """All the remaining bits, as numbers of `bits` bits each."""
        rest = self.rest()
        if bits < 1 or len(rest) % bits:
            raise BadLabel("a label ends in the middle of a field")
        return [int(rest[start : start + bits], 2) for start in range(0, len(rest), bits)]

    def end(self) -> None:
        """Insist that nothing is left."""
        if self.remaining:
            raise BadLabel("a label goes on after its last field")
