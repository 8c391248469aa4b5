"""Whether a device may run a bundle. Pure logic: bytes and a policy in, a verdict out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from edgefc.core.times import format_duration
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.container import BundleError, Manifest, read_manifest
from edgefc.forecast.bundles.keys import TrustedKey
from edgefc.forecast.bundles.packing import unpack
from edgefc.forecast.bundles.self_test import run_self_test

# A device's cut is a few MiB at most; these leave room for a whole small network on a USB stick.
MAX_FILE_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Policy:
    """What a device asks of any bundle."""

    trusted: Sequence[TrustedKey]
    network: str
    interval_s: int
    above_version: int  # the highest that the device ever installed


class Accepted(NamedTuple):
    """A bundle that passed every check, in the form that this machine can run."""

    bundle: Bundle
    left_out: str | None  # why it runs without its ONNX graphs, if it does


def check_head(head: bytes, policy: Policy) -> Manifest:
    """Check all that can be known before a part is fetched. Raises `BundleError` with a reason."""
    manifest = read_manifest(head, policy.trusted)
    info = manifest.info
    if info.network != policy.network:
        named = f'network "{info.network}"' if info.network else "no network"
        raise BundleError(
            f'is for {named}, and this device is in "{policy.network}". '
            f"Train it with --network {policy.network}"
        )
    if info.interval_s != policy.interval_s:
        ours = format_duration(policy.interval_s)
        raise BundleError(
            f"has an interval of {format_duration(info.interval_s)}, and this device's is {ours}. "
            f"Train it with --interval {ours}"
        )
    if info.model_version <= policy.above_version:
        raise BundleError(
            f"has version {info.model_version}, which is not newer than this device's "
            f"{policy.above_version}. Versions only rise: give it a higher --model-version"
        )
    if sum(blob.stored for blob in manifest.blobs) > MAX_FILE_BYTES:
        raise BundleError(f"is over {MAX_FILE_BYTES // 2**20} MiB. Give it fewer stations")
    return manifest


def accept(content: bytes, policy: Policy) -> Accepted:
    """Check signature, network, interval, version, size, hashes and self-test, in that order."""
    check_head(content, policy)
    return Accepted(*run_self_test(*unpack(content, policy.trusted, MAX_UNPACKED_BYTES)))
