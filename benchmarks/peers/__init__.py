"""What an engineer would pick instead. Each is fitted once, with usual settings and no search.

A peer takes a `Task` and returns origins × horizons × stations, from the last training slot on.
"""
