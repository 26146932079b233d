from array import array

from msgspec import Raw

from sumlabel.ids import IntegerRows

def scan_integer_rows(data: bytes | Raw, are_arrivals: bool, most_rows: int) -> IntegerRows | None: ...
def pack_naturals(numbers: array[int]) -> bytes: ...
