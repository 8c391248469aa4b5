"""From sources to closed slots: stations, the clock, reconnecting and detector health."""

from edgefc.agent.intake.clock import is_trusted
from edgefc.agent.intake.closed import ClosedSlot, Notice
from edgefc.agent.intake.config import SourceConfig, check_sources
from edgefc.agent.intake.intake import Intake

__all__ = ["ClosedSlot", "Intake", "Notice", "SourceConfig", "check_sources", "is_trusted"]
