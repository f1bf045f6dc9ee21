"""How large a file may be, in every format."""

from .._errors import InputError

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 300_000_000
MOST_CELLS = 30_000_000


def check_bytes(count: int) -> None:
    _check(count, MOST_BYTES, f"{MOST_BYTES / 1e6:.0f} MB")


def check_unpacked_bytes(count: int) -> None:
    _check(count, MOST_UNPACKED_BYTES, f"{MOST_UNPACKED_BYTES / 1e6:.0f} MB when unpacked")


def check_cells(count: int) -> None:
    _check(count, MOST_CELLS, f"{MOST_CELLS:,} cells")


def _check(count: int, most: int, limit: str) -> None:
    if count > most:
        raise InputError(
            f"The file is too large: the limit is {limit}. Keep only the columns that the model "
            "needs, or load it with pandas and pass the DataFrame."
        )
