"""How the rows came to be in the data."""

from .._errors import check_choice
from .conditional import Conditional
from .design import Design
from .scheduled import Scheduled
from .stationary import Stationary

STATIONARY, SCHEDULED, CONDITIONAL = Stationary(), Scheduled(), Conditional()


def design_named(name: str) -> Design:
    designs = {design.name: design for design in (STATIONARY, SCHEDULED, CONDITIONAL)}
    check_choice("design", name, designs)
    return designs[name]
