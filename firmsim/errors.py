"""The exceptions and the warning that firmsim raises."""

import difflib
from collections.abc import Iterable

from firmsim.printing import for_output


class FirmsimError(Exception):
    """Base of every error that firmsim raises on purpose."""

    exit_status = 2

    def __str__(self) -> str:
        return for_output(super().__str__())


class InputError(FirmsimError, ValueError):
    """Data, parameters or options that cannot be used. The message names the remedy."""


class ConvergenceError(FirmsimError):
    """A solver or estimator found no answer."""

    exit_status = 3


class FirmsimWarning(UserWarning):
    """A result that stands, with a caveat that the user should read."""


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not in `known`, with the nearest match or the choices."""
    choices = list(known)
    folded = {choice.casefold().strip(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1)
    if nearest:
        return InputError(f"Unknown {what} {name!r}. Did you mean {folded[nearest[0]]!r}?")
    listed = ", ".join(map(repr, choices[:12])) + (", ..." if len(choices) > 12 else "")
    return InputError(f"Unknown {what} {name!r}. Use one of: {listed}.")
