"""Giving back the megabytes that loading a bundle, or ending a day, needed for a moment."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # glibc keeps them unless it is asked


def release_memory() -> None:
    if _trim:
        _trim(0)
