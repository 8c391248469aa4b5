import pytest

from tests.support.center import Office, make_bundle
from tests.support.traffic import make_panel


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


@pytest.fixture
def database(office):
    with office.database() as opened:
        yield opened


@pytest.fixture(scope="session")
def panel():
    return make_panel(days=9, stations=8)


@pytest.fixture(scope="session")
def bundle(panel):
    return make_bundle(panel)
