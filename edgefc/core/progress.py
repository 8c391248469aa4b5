"""How long work tells its caller how far it is, without knowing of terminals."""

from collections.abc import Callable

# What is being done, how much of it is done, and out of how much.
Progress = Callable[[str, float, float], None]


def no_progress(task: str, done: float, total: float) -> None:
    """The default for callers who are not watching."""
