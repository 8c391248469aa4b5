"""`edgefc keygen`."""

from pathlib import Path

import click

from edgefc.cli.terminal import note


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def keygen(folder: Path) -> None:
    """Make the key that signs bundles: center.key and center.pub, in DIR.

    Keys that are there already are never replaced.

    \b
    Example:
      edgefc keygen keys
    """
    from edgefc.forecast.bundles.keys import generate_keys

    private, public = generate_keys(folder)
    note(f"Wrote {private}. Keep it secret, and name it in the center's signing_key.")
    note(f"Wrote {public}. Copy it to each device, and name it in trusted_keys.")
