import time


def wait_until(condition, what="the condition", timeout=90):
    """The first true value of `condition()`. The timeout is for failures, so it is generous."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result
