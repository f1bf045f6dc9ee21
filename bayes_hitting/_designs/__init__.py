"""How the rows came to be in the data."""

from collections.abc import Mapping

from .._data.rows import Rows
from .._errors import check_choice
from .._laws.numerics import Array
from .conditional import Conditional
from .design import Design
from .scheduled import Scheduled
from .segments import LifeTest
from .stationary import Stationary
from .trains import Trains

STATIONARY = Stationary()
SCHEDULED = Scheduled()
CONDITIONAL = Conditional()


def design_named(name: str) -> Design:
    designs = {design.name: design for design in (STATIONARY, SCHEDULED, CONDITIONAL)}
    check_choice("design", name, designs)
    return designs[name]


def restored_design(name: str, rows: Rows, saved: Mapping[str, Array]) -> tuple[Design, Rows]:
    """That of a saved fit, with its own data."""
    kinds = {kind.name: kind for kind in (Stationary, Scheduled, Conditional, Trains, LifeTest)}
    return kinds[name].restored(rows, saved)
