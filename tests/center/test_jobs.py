import signal

import pytest

from edgefc.center.jobs import Job
from tests.support.waiting import wait_until


def test_a_job_hands_back_its_result():
    assert wait_until(Job("math:hypot", 3, 4, timeout_s=90).poll) == (5, None)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (("builtins:bytearray", 2**62), "ran out of memory"),
        (("signal:raise_signal", signal.SIGKILL), "most likely for want of memory"),
        (("os:_exit", 3), "crashed (exit status 3)"),
        (("math:sqrt", -1), "crashed (ValueError"),
        (("edgefc.core.times:load_zone", "Nowhere"), '"Nowhere" is not a time zone'),
    ],
)
def test_however_a_job_fails_it_is_one_line(call, words):
    failure = wait_until(Job(*call, timeout_s=90).poll).failure
    assert words in failure
    assert "\n" not in failure


def test_a_job_that_hangs_is_stopped():
    assert "stopped after 0.1s" in wait_until(Job("time:sleep", 600, timeout_s=0.1).poll).failure
