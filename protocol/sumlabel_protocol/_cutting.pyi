from msgspec import Raw

def cut_array(
    data: bytes | Raw | memoryview, is_json: bool, part_bytes: int
) -> list[tuple[int, int, int]] | None: ...
