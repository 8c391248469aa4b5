"""Problems that a user can fix."""

from collections.abc import Iterable, Sequence


class EdgefcError(Exception):
    """A problem shown as one line with no traceback: the place, the cause and the fix."""


class UsageError(EdgefcError):
    """A call that cannot be right whatever the files hold. A command exits with 2."""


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
