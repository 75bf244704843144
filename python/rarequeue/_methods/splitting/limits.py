"""What `guided` takes."""

from rarequeue._checks import InputError
from rarequeue._model.features import BASIC, SIMULATED
from rarequeue._model.problem import Problem

# It takes the keys that it was released with, and no later one.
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


def is_made_by_hand(problem: Problem) -> bool:
    """Whether it has an importance function of its own, or has to learn one."""
    return problem.name != "delay" or not problem.network._has_rules


def beyond_guided(problem: Problem) -> str | None:
    """Returns why it cannot take the problem, as a clause, or None if it can."""
    if problem.name == "delay" and len(problem.network.queues) > _MOST_QUEUES_FOR_A_DELAY:
        return f"it follows a delay through at most {_MOST_QUEUES_FOR_A_DELAY} queues"
    if problem.name == "crossing":
        try:
            problem.network._require_stable()
        except InputError:
            return "it needs a stable network"
    return None
