"""How large a problem's file may be."""

import zipfile
from pathlib import Path

from ...core.errors import InputError

MAX_BYTES = 500_000_000  # of a text file
MAX_WORKBOOK, MAX_ARRAYS = 200_000_000, 2_000_000_000  # bytes, unpacked
MAX_ROWS, MAX_CELLS = 5_000_000, 20_000_000


def require_small(path: Path, limit: int) -> None:
    """An archive's member is never read past the size that it declares."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limit:
        raise InputError(f"{path} unpacks to {size // 10**6:,} MB, past the limit of {limit // 10**6:,} MB.")
