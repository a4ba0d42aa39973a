"""Where pickles of release 0.1.0's running envs, agents and experiments look for their states."""


def __getattr__(name: str) -> None:
    advice = "open it with release 0.1.0, where an experiment can be saved as JSON"
    kind = ValueError if name == "Rows" else AttributeError
    raise kind(f"this pickle holds a running state, which has changed since; {advice}")
