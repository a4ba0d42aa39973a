"""Real studies: no simulator and no true means, but the same stopping rules and agents.

Start at `experiment.py`, the public interface, and then `ledger.py`, which holds a study's parts.
A table of trials goes through `logs.py` and `intake.py`. `sheets.py` serves the command.
`programme.py` has the hints and the rules, and `rounds.py` chooses the trials. The answers with no
guarantee are in `estimate.py`, `report.py` and `simulation.py`, and rest on `model.py`.
"""

from .estimate import Estimate
from .experiment import Experiment
from .simulation import Forecast

__all__ = ["Estimate", "Experiment", "Forecast"]
