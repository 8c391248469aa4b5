import pytest


@pytest.fixture
def wire(tmp_path, monkeypatch, request):
    """Sets up a rig, and takes it down after the test."""

    def wired(rig_type):
        rig = rig_type(tmp_path, monkeypatch)
        request.addfinalizer(rig.close)
        rig.wire()
        return rig

    return wired
