"""What one center takes on. Each limit is well above real use, and bounds memory or disk."""

from dataclasses import dataclass

MAX_DEVICES = 10_000
MAX_STATIONS = 200_000  # that devices own
MAX_SET_ASIDE = 500_000  # readings from one device, of stations that another owns
MAX_STORES = 16  # remembered for each device; one that is forgotten is just sent again
MAX_DEVICE_EVENTS = 200  # kept for each device
MAX_DELIVERIES = 10_000  # events that wait for one webhook
PAST_FORECASTS = 288  # origins kept for each station

# From one device, in uploads, requests, statuses and events. A month's backlog is about 100.
MESSAGES_PER_S = 200
MESSAGE_BURST = 2000


@dataclass
class Allowance:
    """A token bucket."""

    checked_at: float
    tokens: float = MESSAGE_BURST

    def spend(self, now: float) -> bool:
        """Take one token, and return whether there was one."""
        earned = max(now - self.checked_at, 0) * MESSAGES_PER_S
        self.tokens = min(self.tokens + earned, MESSAGE_BURST)
        self.checked_at = now
        if self.tokens < 1:
            return False
        self.tokens -= 1
        return True
