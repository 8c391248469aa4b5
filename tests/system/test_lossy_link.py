"""The kernel drops a fifth of a cabinet's packets, in a network namespace of the test's own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from edgefc.core.times import DAY, HOUR
from tests.support.brokers import Embedded
from tests.support.center import Office, make_bundle, readings_of
from tests.support.daemons import Daemon, write_agent_config
from tests.support.proxy import Proxy
from tests.support.traffic import make_panel, write_counts
from tests.support.waiting import wait_until

ISOLATED = ["unshare", "--map-root-user", "--net"]
LOSE_A_FIFTH = """
add table ip link
add chain ip link input {{ type filter hook input priority 0; }}
add rule ip link input tcp dport {port} numgen inc mod 5 == 4 counter drop
add rule ip link input tcp sport {port} numgen inc mod 5 == 4 counter drop
"""


def test_a_bundle_and_every_reading_cross_a_link_that_loses_a_fifth(tmp_path):
    if not all(map(shutil.which, ("unshare", "ip", "nft"))):
        pytest.skip("iproute2 or nftables is not installed")
    if subprocess.run([*ISOLATED, "true"]).returncode:
        pytest.skip("this user cannot make a network namespace")
    command = [*ISOLATED, sys.executable, "-m", "tests.system.test_lossy_link", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("counter packets") == 2 and "packets 0 " not in done.stdout


def play(folder):
    panel = make_panel(days=4, stations=2)
    start = panel.start + 3 * DAY
    live = panel.between(start, start + 2 * HOUR)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with Embedded() as broker, Proxy(broker) as link:
        rules = LOSE_A_FIFTH.format(port=link.url.rpartition(":")[2])
        subprocess.run(["nft", "-f", "-"], input=rules, text=True, check=True)
        office = Office(folder / "center", broker.url)
        office.publish(make_bundle(panel.between(end=start)))
        replay = {"kind": "replay", "path": write_counts(live, folder / "live.csv"), "speed": 9000}
        config = write_agent_config(
            folder / "cabinet", broker=link.url, trusted_keys=[office.public_key], source=[replay]
        )
        with (
            Daemon("center", "run", "--config", office.path, log=folder / "center.log"),
            Daemon("agent", "run", "--config", config, log=folder / "agent.log") as agent,
        ):
            wait_until(lambda: "Installed bundle" in agent.log, "the bundle", timeout=180)
            wait_until(lambda: office.readings() == readings_of(live), "the readings")
    subprocess.run(["nft", "list", "ruleset"], check=True)


if __name__ == "__main__":
    play(Path(sys.argv[1]))
