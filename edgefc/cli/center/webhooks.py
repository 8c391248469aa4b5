"""`edgefc center test-webhook`: see that each webhook takes a message."""

import time
from pathlib import Path

import click

from edgefc.cli.configs import center_config_option
from edgefc.core.errors import EdgefcError


@click.command("test-webhook")
@center_config_option
def send_test(config_path: Path) -> None:
    """Post a test message to each [[webhook]], whatever its kinds.

    It exits with 1 if any does not take it. The center may be running or not.

    \b
    Example:
      edgefc center test-webhook --config center.toml
    """
    from edgefc.center.config import read_config
    from edgefc.center.webhooks.payloads import for_test
    from edgefc.center.webhooks.posting import NotTaken, post

    config, failed = read_config(config_path), 0
    if not config.webhook:
        raise EdgefcError(f"{config_path} has no [[webhook]]. `edgefc init center` shows one.")
    for number, webhook in enumerate(config.webhook, 1):
        try:
            post(webhook.url, for_test(config.network, time.time()))
            click.echo(f"webhook {number} took the test.")
        except NotTaken as error:
            click.echo(f"webhook {number} failed: {error}.")
            failed += 1
    if failed:
        raise EdgefcError(f"{failed} of {len(config.webhook)} webhooks did not take the test.")
