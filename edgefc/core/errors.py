"""Problems that a user can fix."""

import shlex
import sys
from collections.abc import Iterable, Sequence

DEBIAN_PREFIX = "/usr/lib/edgefc"  # where the .deb puts us, out of pip's reach


class EdgefcError(Exception):
    """A problem shown as one line with no traceback: the place, the cause and the fix."""


class UsageError(EdgefcError):
    """A call that cannot be right whatever the files hold. A command exits with 2."""


def missing_library(library: str, extra: str) -> str:
    """Say that a library is needed, and how to get it where edgefc is installed."""
    if sys.prefix != DEBIAN_PREFIX:
        python = shlex.quote(sys.executable)  # a bare pip may be another environment's
        cure = f'In a clone of edgefc, run: {python} -m pip install ".[{extra}]"'
    elif extra == "center":
        cure = "This is the cabinet's package. Run it in the office, with edgefc-center."
    elif extra == "devices":
        cure = "This package should hold it. Install the .deb again."
    else:
        cure = f'No .deb holds it. In a clone of edgefc, run pip install ".[center,{extra}]".'
    return f'needs {library}, from the "{extra}" extra. {cure}'


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the near one, or else the choices.

    >>> suggestion("brokr", ["broker", "device"])
    'Did you mean "broker"?'
    """
    import difflib  # here, so that a running agent does not carry it

    known = {choice.lower(): choice for choice in sorted(choices)}
    if near := difflib.get_close_matches(word.lower(), known, n=1):
        return f'Did you mean "{known[near[0]]}"?'
    names = list(known.values())
    return f"Choose from {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first names in quotes, and how many more there are.

    >>> listed(["a", "b", "c"], 2)
    '"a", "b" and 1 more'
    """
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f'"{name}"' for name in names[:most]) + more
