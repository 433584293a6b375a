"""Market structures, one to a file: their parameters and closed forms."""

# A model joins `KINDS` when its file is imported.
from firmsim.models import (  # noqa: F401
    armington,
    bejk,
    ek,
    ekk,
    krugman,
    log_utility,
    melitz,
    oligopoly,
)
