"""The exceptions and the warning that firmsim raises."""

import difflib
from collections.abc import Iterable

from firmsim.printing import for_output


class FirmsimError(Exception):
    """Base of every error that firmsim raises on purpose.

    Attributes
    ----------
    exit_status
        The status with which the `firmsim` command ends on this error.

    Examples
    --------
    >>> import firmsim as fs
    >>> try:
    ...     fs.load_dataset("synthetik")
    ... except fs.FirmsimError as error:
    ...     print(error)
    Unknown data set 'synthetik'. Did you mean 'synthetic'?
    """

    exit_status = 2

    def __str__(self) -> str:
        return for_output(super().__str__())


class InputError(FirmsimError, ValueError):
    """Data, parameters or options that cannot be used. The message names the remedy.

    It is also a `ValueError`. The `firmsim` command ends with status 2.

    Examples
    --------
    >>> import firmsim as fs
    >>> try:
    ...     fs.load_dataset("synthetic").country_index("Oakk")
    ... except fs.InputError as error:
    ...     print(error)
    Unknown country 'Oakk'. Did you mean 'Oak'?
    """


class ConvergenceError(FirmsimError):
    """A solver or estimator found no answer.

    The `firmsim` command ends with status 3, so that a script can tell it from bad input.

    Examples
    --------
    >>> import firmsim as fs
    >>> issubclass(fs.ConvergenceError, fs.InputError)
    False
    """

    exit_status = 3


class FirmsimWarning(UserWarning):
    """A result that stands, with a caveat that the user should read.

    To stop at any caveat, use `warnings.simplefilter("error", fs.FirmsimWarning)`.

    Examples
    --------
    >>> import warnings
    >>> import firmsim as fs
    >>> table = fs.load_table("france1986", "sellers")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", fs.FirmsimWarning)
    ...     sellers = fs.read_sellers(table, sheet="1986")
    >>> print(caught[0].message)
    sheet has no effect, since it is for a workbook. Remove it.
    """


def unknown_name(what: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not in `known`, with the nearest match or the choices."""
    choices = list(known)
    folded = {choice.casefold().strip(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold().strip(), folded, n=1)
    if nearest:
        return InputError(f"Unknown {what} {name!r}. Did you mean {folded[nearest[0]]!r}?")
    shown = [repr(choice) for choice in choices[:12]]
    if len(choices) > len(shown):
        shown.append("...")
    return InputError(f"Unknown {what} {name!r}. Use one of: {', '.join(shown)}.")
