"""How the agent is doing: its status message, `edgefc status` and `edgefc doctor`."""
