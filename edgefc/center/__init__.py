"""The office: archive, refits, rollouts and the operator page."""
