"""Seeded damage to bytes and to JSON, for the fuzz run and the field trials."""

import json
from random import Random
from typing import Any

ODD_BYTES = [b"\x00", b"\xff", b"\\ud800", b"\\u0000", b"-", b"9" * 30, b"[" * 2000, b"e999", b"\n"]
ODD_NUMBERS = [0, 1, -1, 0.5, 255, 2**31, 2**53, 2**63, -(2**63), 10**30, 1e308]
ODD_TEXTS = ["", "../../x", "\x00", "a" * 2000, "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59Z"]
ODD_VALUES = [*ODD_NUMBERS, *ODD_TEXTS, float("nan"), float("inf"), None, True, [], {}, [[]]]


def damage_bytes(content: bytes, random: Random) -> bytes:
    for _ in range(random.choice([1, 1, 2, 8])):
        at = random.randrange(len(content) + 1)
        added = random.choice(
            [b"", random.randbytes(1), random.choice(ODD_BYTES), content[at // 2 : at][:50]]
        )
        content = content[:at] + added + content[at + random.choice([0, 1, 1, 4, len(content)]) :]
    return content


def damage_json(text: bytes, random: Random) -> bytes:
    """Still JSON, but for NaN and infinity, so it gets past the parser to what lies behind."""
    return json.dumps(_damage(json.loads(text), random)).encode()


def _damage(value: Any, random: Random) -> Any:
    if isinstance(value, dict | list) and value and random.random() < 0.95:
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key, chance = random.choice(keys), random.random()
        if chance < 0.05:
            del value[key]
        elif chance < 0.1:
            value[key] = value[random.choice(keys)]
        else:
            value[key] = _damage(value[key], random)
        return value
    if isinstance(value, list) and random.random() < 0.5:
        return value * 2
    if isinstance(value, int | float) and random.random() < 0.7:
        return random.choice([value + 1, value - 1, value * 1000, *ODD_NUMBERS])
    return random.choice(ODD_VALUES)
