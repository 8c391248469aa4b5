import inspect
from datetime import timedelta

import gpiod
import pytest
from gpiod.line import Bias, Direction, Edge

from firmware_bridge import SourceError
from firmware_bridge.gpio import GpioSource
from tests.firmware_bridge.rigs import Gpio, Kernel
from tests.support.controllers import open_source


def test_lines_are_inputs_with_the_kernels_debounce(wire):
    rig = wire(Gpio)
    rig.open(debounce_ms=25)
    assert rig.peer.config == {
        (1, 2): gpiod.LineSettings(
            direction=Direction.INPUT,
            edge_detection=Edge.BOTH,
            bias=Bias.PULL_UP,
            active_low=True,
            debounce_period=timedelta(milliseconds=25),
        )
    }


def test_occupancy_runs_from_edge_to_edge(wire):
    rig = wire(Gpio)
    source = rig.open()
    rig.send(20, 0)
    assert [one.occupancy for one in source.read()] == pytest.approx([10, 0], abs=1)


def test_lost_edges_make_that_line_partial(wire):
    rig = wire(Gpio)
    source = rig.open()
    rig.send(5, 5)
    del rig.peer.edges[:4]
    assert [(one.count, one.quality) for one in source.read()] == [(3, "partial"), (5, "ok")]


def test_the_real_library_names_a_chip_that_is_not_there(tmp_path):
    with pytest.raises(SourceError, match="gpiochip9: No such file"):
        open_source(GpioSource, chip=str(tmp_path / "gpiochip9"), stations={"road": [1]})


@pytest.mark.parametrize("name", ["get_values", "wait_edge_events", "read_edge_events", "release"])
def test_the_stand_in_has_the_real_requests_methods(name):
    ours, real = (inspect.signature(getattr(kind, name)) for kind in (Kernel, gpiod.LineRequest))
    assert len(ours.parameters) == len(real.parameters)
