"""Giving back the megabytes that loading a bundle, or ending a day, needed for a moment."""

import ctypes

M_MMAP_THRESHOLD, M_ARENA_MAX = -3, -8  # from glibc's malloc.h
LARGE_BYTES = 128 * 1024

_libc = ctypes.CDLL(None)


def keep_memory_low() -> None:
    """Stop glibc from keeping large arrays on its heap, and a heap for each thread."""
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(M_MMAP_THRESHOLD, LARGE_BYTES)
        _libc.mallopt(M_ARENA_MAX, 1)


def release_memory() -> None:
    """Hand freed memory back to the system."""
    if hasattr(_libc, "malloc_trim"):  # glibc keeps what is freed unless it is asked
        _libc.malloc_trim(0)
