"""What `guided` cannot take."""

from rarequeue._checks import InputError
from rarequeue._model.features import BASIC, SIMULATED
from rarequeue._model.problem import Problem

# Its importance functions and tilts are made by hand, for the dynamics that these keys give.
FEATURES = (
    BASIC
    | SIMULATED
    | {
        "patience",
        "when_full",
        "spill",
        "batch",
        "breakdowns",
        "speeds",
        "discipline",
        "replicas",
        "balance",
    }
)
_MOST_QUEUES_FOR_A_DELAY = 200


def beyond_guided(problem: Problem) -> str | None:
    """Returns why it cannot take the problem, as a clause, or None if it can."""
    if problem.name == "delay" and len(problem.network._buffers) > _MOST_QUEUES_FOR_A_DELAY:
        return f"it follows a delay through at most {_MOST_QUEUES_FOR_A_DELAY} queues by class"
    if problem.name == "crossing":
        try:
            problem.network._require_stable()
        except InputError:
            return "it needs a stable network"
    return None
