import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.network import Edge, Topology
from edgefc.core.times import DAY
from edgefc.forecast.bundles.packing import pack, unpack
from edgefc.forecast.engine import Engine
from edgefc.forecast.partitioned import Partitioned
from edgefc.training.data import Surroundings
from edgefc.training.parallel import workers
from edgefc.training.parallel.groups import split_network
from edgefc.training.parallel.network import Query, train_network
from edgefc.training.parallel.workers import open_workers
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.brokers import free_port
from tests.support.traffic import ZONE, make_panel
from tests.support.waiting import wait_until

PANEL = make_panel(days=12, stations=24, interval_s=3600)
PAST = PANEL.between(end=PANEL.start + 10 * DAY)
ROAD = Surroundings(
    ZONE, Topology(edges=tuple(Edge(f"s{i}", f"s{i + 1}", 100 + i) for i in range(23)))
)


def fit(source=PAST, model="sfr", **options):
    return train_network(source, load_recipe(model), ROAD, group_size=8, **options).bundle


def forecasts(bundle, stations=PANEL.stations):
    values = np.concatenate([block.upper for block in Engine(bundle).run(PANEL)])
    return values[..., bundle.info.columns(stations)]


def test_groups_follow_the_road_and_borrow_the_stations_at_their_ends():
    along = np.random.default_rng(0).permutation(30)
    near = np.full((2, 30), -1)
    near[0, along[1:]], near[1, along[:-1]] = along[:-1], along[1:]
    groups = split_network(near, 10)
    assert sorted(np.concatenate([group.core for group in groups])) == list(range(30))
    for core, borrowed in groups:
        assert set(borrowed) == set(near[:, core].ravel()) - set(core) - {-1}
        assert len(borrowed) <= 4


def test_a_split_network_forecasts_like_one_fitted_whole():
    split = unpack(pack(fit()))[0]
    whole = train(PAST, load_recipe("sfr"), ROAD).bundle
    assert isinstance(split.model, Partitioned)
    assert split.info.neighbors == whole.info.neighbors
    assert split.info.scores.mae == pytest.approx(whole.info.scores.mae, rel=1e-4)
    np.testing.assert_allclose(forecasts(split), forecasts(whole), rtol=0.03, atol=1)


@pytest.mark.parametrize("targets", [["s1", "s2"], ["s0", "s11", "s23"]])
def test_a_cut_within_one_group_or_across_several_gives_the_networks_numbers(targets):
    bundle = fit(model="linear")
    cut = unpack(pack(bundle.cut(targets)))[0]
    np.testing.assert_allclose(forecasts(cut, targets), forecasts(bundle, targets), rtol=1e-4)


def test_what_was_learned_passes_between_split_and_plain_bundles():
    bundle = fit(model="last")
    members = {
        name: replace(model, learned={"x": columns.astype(float)})
        for name, (model, columns, _) in zip(
            bundle.model.members, bundle.model.parts(), strict=True
        )
    }
    taught = replace(bundle, model=replace(bundle.model, members=members))
    plain = taught.cut(["s1"])
    blank = replace(plain, model=replace(plain.model, learned={"x": np.zeros(1)}))
    assert blank.inheriting(taught).model.learned["x"].tolist() == [1]
    other = replace(plain, model=replace(plain.model, learned={"x": np.array([99.0])}))
    assert taught.inheriting(other).cut(["s1"]).model.learned["x"].tolist() == [99]


def test_a_district_that_has_just_joined_gets_finite_forecasts():
    values = PAST.values.copy()
    values[:-10, 10:] = values[:, 3] = np.nan
    bundle = fit(replace(PAST, values=values))
    assert "s3" not in bundle.info.stations
    assert np.isfinite(forecasts(bundle, bundle.info.stations)).all()


def test_local_workers_give_the_same_bundle():
    with open_workers(2) as pool:
        assert pack(fit(workers=pool)) == pack(fit())


def read_and_hang_once(marker, stations, start, end):
    """The first worker to be handed a group to fit names itself, and waits to be killed."""
    import os
    import threading

    if len(stations) > 8:
        try:
            marker.symlink_to(str(os.getpid()))
            threading.Event().wait()
        except FileExistsError:
            pass
    return PAST.select(stations).between(start, end)


def test_dask_gives_the_same_bundle_though_a_worker_is_killed_mid_fit(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    address, marker = f"tcp://127.0.0.1:{free_port()}", tmp_path / "fitting"
    source = Query(partial(read_and_hang_once, marker), PAST.stations, PAST.start, PAST.end)
    quiet = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, *quiet, "--no-nanny", "--nthreads", "1"]
    with ExitStack() as stack:
        processes = {}
        for arguments in (["scheduler", *quiet, "--port", address.split(":")[-1]], worker, worker):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments],
                cwd=Path(__file__).parents[3],
                stderr=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes[process.pid] = process
        with open_workers(scheduler=address) as pool, ThreadPoolExecutor() as background:
            fitting = background.submit(fit, source, workers=pool)
            wait_until(lambda: marker.is_symlink() or fitting.done(), "a worker to start a fit")
            processes[int(str(marker.readlink()))].kill()
            assert pack(fitting.result()) == pack(fit())


def test_an_absent_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "SCHEDULER_TIMEOUT_S", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    with pytest.raises(EdgefcError, match=address), open_workers(scheduler=address):
        pass
