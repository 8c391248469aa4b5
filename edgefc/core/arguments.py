"""Checks a call's arguments against the function's annotations, for the Python API."""

import inspect
import os
from collections import abc
from collections.abc import Callable
from functools import wraps
from numbers import Integral
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

from edgefc.core.errors import UsageError, suggestion

P = ParamSpec("P")
R = TypeVar("R")

# What each annotation admits, and what it is called in an error.
KINDS: dict[Any, tuple[type | tuple[type, ...], str]] = {
    str: (str, "text"),
    int: (Integral, "a whole number"),
    Path: (os.PathLike, "a path"),
    NoneType: (NoneType, ""),
    abc.Callable: (abc.Callable, "a function"),  # type: ignore[dict-item]
}


class ArgumentError(UsageError, TypeError):
    """An argument that is missing, unknown or of the wrong kind."""


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function refuse a wrong argument at once and by name, not deep inside."""
    signature = inspect.signature(function)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        place = f"{function.__name__}()"
        try:
            given = signature.bind(*args, **kwargs).arguments
        except TypeError as error:
            unknown = [name for name in kwargs if name not in signature.parameters]
            fix = suggestion(unknown[0], signature.parameters) if "unexpected" in str(error) else ""
            raise ArgumentError(f"{place}: {error}. {fix}".strip()) from None
        for name, value in given.items():
            if signature.parameters[name].kind != inspect.Parameter.VAR_KEYWORD:
                check(place, name, value, signature.parameters[name].annotation)
        return function(*args, **kwargs)

    return call


def check(place: str, name: str, value: object, annotation: Any) -> None:
    """Refuse a value that is not what the annotation says."""
    if not _fits(value, annotation):
        plain = isinstance(value, str | int | float | list | tuple | None)
        shown = f"{value!r:.60}" if plain else f"a {type(value).__name__}"
        raise ArgumentError(f"{place}: {name} must be {_described(annotation)}, not {shown}.")


def _fits(value: object, annotation: Any) -> bool:
    origin, parts = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if origin is bool:  # any truth value but text, since "no" would count as true
        return not isinstance(value, abc.Sized)
    if origin in (abc.Sequence, tuple, list):
        if isinstance(value, abc.Iterator):  # looking would use it up
            return True
        is_list = isinstance(value, abc.Iterable) and not isinstance(value, str | abc.Mapping)
        return is_list and all(_fits(item, parts[0]) for item in value)  # type: ignore[attr-defined]
    if origin in KINDS:
        return isinstance(value, KINDS[origin][0])
    return (
        origin in (Any, inspect.Parameter.empty)
        or not isinstance(origin, type)
        or isinstance(value, origin)
    )


def _described(annotation: Any) -> str:
    origin, parts = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        return " or ".join(filter(None, map(_described, parts)))
    if origin is Literal:
        return " or ".join(f'"{part}"' for part in parts)
    if origin in (abc.Sequence, tuple, list):
        return "a list of names"
    if origin is bool:
        return "True or False"
    return KINDS[origin][1] if origin in KINDS else f"a {origin.__name__}"
