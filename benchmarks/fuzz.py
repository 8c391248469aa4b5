"""Feed damaged input to the parsers: python -m benchmarks.fuzz [--seconds 60] [--seed 0].

A parser may take its input or refuse it with its own error. Anything else is a finding, and so is
a case that takes long or asks for much memory. `--case` runs one again, with its traceback.
"""

import resource
import signal
import time
import traceback
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from random import Random

import click

from benchmarks.mutations import damage_bytes, damage_json
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.keys import SigningKey
from edgefc.forecast.bundles.packing import pack
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.protocol import codec
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from firmware_bridge import SourceError, line_protocol
from firmware_bridge.source import MAX_COUNT
from tests.support.messages import one_of_each
from tests.support.traffic import ZONE, make_panel

MODELS = ["profile", "sfr", "knn", "net", "calendar", "blend"]
KEY = SigningKey.from_private_bytes(bytes(range(32)))
INTERVAL_S = 3600
SLOW_S = 5  # of CPU time, for one case
MEMORY_BYTES = 4 * 2**30  # of address space, most of which the libraries take

Target = Callable[[Random], bool]  # whether the input was taken


class TooSlow(BaseException):
    """Not an `Exception`, so that a parser cannot pass it off as a refusal."""


def messages(random: Random) -> bool:
    kind, sound = random.choice(one_of_each())
    damage = damage_bytes if kind == "chunk" else random.choice([damage_bytes, damage_json])
    try:
        message = codec.decode(kind, damage(codec.encode(sound), random))
    except codec.MessageError:
        return False
    assert codec.decode(kind, codec.encode(message)) == message
    return True


def bundles(random: Random) -> bool:
    """Damage anywhere must be refused. Signed again, it reaches the layout and the self-test."""
    sound = _bundle(random.choice(MODELS))
    policy = Policy([KEY.public_key()], "fuzz", INTERVAL_S, above_version=0)
    signed_again = random.random() < 0.9
    content = _damage_and_sign(sound, random) if signed_again else damage_bytes(sound, random)
    try:
        accept(content, policy)
    except container.BundleError:
        return False
    assert signed_again or content == sound
    return True


def lines(random: Random) -> bool:
    """Half get a right checksum after the damage. A sound line that follows must always be read."""
    body = b"EFC1,7,30000,a:12:8.5:61,b:!open loop,c:0"
    damaged = (
        _line(damage_bytes(body, random))
        if random.random() < 0.5
        else damage_bytes(_line(body), random)
    )
    stream, reports = damaged + _line(b"EFC1,8,30000,last:1"), []
    cut = random.randrange(len(stream))
    with suppress(SourceError):  # a later version of the protocol
        reports, rest = line_protocol.parse(stream[:cut])
        assert len(rest) <= line_protocol.MAX_LINE
        reports += line_protocol.parse(rest + stream[cut:])[0]
        assert reports[-1].samples[0].detector == "last"
    assert all(0 <= (one.count or 0) <= MAX_COUNT for each in reports for one in each.samples)
    return len(reports) > 1


TARGETS: dict[str, Target] = {"messages": messages, "bundles": bundles, "lines": lines}


def _line(body: bytes) -> bytes:
    return b"$%s*%04X\r\n" % (body, line_protocol.checksum(body))


@cache
def _bundle(model: str) -> bytes:
    panel = make_panel(days=22, stations=3, interval_s=INTERVAL_S)
    bundle = train(panel, load_recipe(model), Surroundings(ZONE), 3).bundle
    return pack(bundle.stamped(network="fuzz", model_version=1), KEY)


def _damage_and_sign(content: bytes, random: Random) -> bytes:
    head = container.head_of(content)
    manifest = zlib.decompress(head[container.PREFIX.size : -len(container.UNSIGNED)])
    damage = damage_json if random.random() < 0.9 else damage_bytes
    body = zlib.compress(damage(manifest, random), 1)
    signed = container.PREFIX.pack(container.MAGIC, container.FORMAT, len(body)) + body
    return signed + KEY.sign(signed) + content[len(head) :]


def run(name: str, seed: int, seconds: float) -> bool:
    """Prints the tally, and each place that failed with its first case. True if none did."""
    outcomes: Counter[str] = Counter()
    findings: dict[tuple[str, int | None], str] = {}
    deadline = time.process_time() + seconds
    while time.process_time() < deadline:
        case = f"{name}:{seed}:{outcomes.total()}"
        signal.setitimer(signal.ITIMER_VIRTUAL, SLOW_S)
        try:
            outcome = "taken" if TARGETS[name](Random(case)) else "refused"
        except (Exception, TooSlow) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            findings.setdefault((place.filename, place.lineno), f"--case {case}  {error!r:.200}")
            outcome = "failed"
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        outcomes[outcome] += 1
    tally = ", ".join(f"{outcomes[each]:,} {each}" for each in ("refused", "taken", "failed"))
    click.echo("\n  ".join([f"{name}: {outcomes.total():,} cases, {tally}", *findings.values()]))
    return not findings


def _too_slow(*_: object) -> None:
    raise TooSlow


@click.command(help=__doc__)
@click.argument("targets", nargs=-1, type=click.Choice(list(TARGETS)))
@click.option("--seconds", default=60.0, help="CPU time for each target.")
@click.option("--seed", default=0)
@click.option("--case", help="One case, as a finding names it.")
def main(targets: tuple[str, ...], seconds: float, seed: int, case: str | None) -> None:
    warnings.simplefilter("ignore", RuntimeWarning)  # NumPy's, over numbers that make no sense
    if case:
        click.echo("taken" if TARGETS[case.split(":")[0]](Random(case)) else "refused")
        return
    for model in MODELS if not targets or "bundles" in targets else ():
        _bundle(model)
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, _too_slow)
    passed = [run(name, seed, seconds) for name in targets or TARGETS]
    raise SystemExit(not all(passed))


if __name__ == "__main__":
    main()
