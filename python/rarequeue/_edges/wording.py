"""A question in words."""

from rarequeue._model.problem import Problem
from rarequeue._model.questions import Crossing, Delay, Loss, MeanTime, Tail


def measure_of(problem: Problem) -> str:
    """What the answer is a value of."""
    question, level = problem.question, problem.level
    content = "the network" if question.watch is None else " + ".join(question.watch)
    if isinstance(question, Crossing):
        window = f"({question.after:g}, {question.by:g}]"
        return f"P({content} first reaches {level} at a time in {window})"
    if isinstance(question, Tail):
        return f"P({content} holds {level} or more)"
    if isinstance(question, Loss):
        return f"P(a customer offered to {(question.watch and content) or 'a queue'} is lost)"
    if isinstance(question, MeanTime):
        return f"Mean time until {content} reaches {level}"
    if isinstance(question, Delay):
        if question.waiting:
            queue = problem.network.queues[int(problem.watched.argmax())].name
            return f"P(a customer waits more than {question.over:g} at {queue})"
        return f"P(a customer spends more than {question.over:g} in the network)"
    ending = "the network empties" if question.watch and question.until == "empty" else "it empties"
    return f"P({content} reaches {level} before {ending})"
