"""By the Storm model checker, on a PRISM program, with a sound solver set to 1%."""

import tempfile
import time

import stormpy
from stormpy import environments

from models import Case


def program(case: Case) -> str:
    queues, level = case.network.queues, case.level
    total = " + ".join(queue.name + "_" for queue in queues)
    going = f"total > 0 & total < {level}" if level else "true"
    lines = ["ctmc", f"formula total = {total};", "module network"]
    lines += [
        f"{q.name}_ : [0..{level or q.capacity}] init {int(bool(level and q.arrivals))};"
        for q in queues
    ]
    for queue in queues:
        own, rate = queue.name + "_", 1 / queue.service.mean
        if queue.arrivals:
            room = f"{own} < {level or queue.capacity}"
            lines.append(
                f"[] {going} & {room} -> {1 / queue.arrivals.mean!r} : ({own}' = {own} + 1);"
            )
        leave = f"({own}' = {own} - 1)"
        moves = [f"{rate * p!r} : {leave} & ({to}_' = {to}_ + 1)" for to, p in queue.routes.items()]
        if (out := 1 - sum(queue.routes.values())) > 0:
            moves.append(f"{rate * out!r} : {leave}")
        lines.append(f"[] {going} & {own} > 0 -> {' + '.join(moves)};")
    return "\n".join([*lines, "endmodule"])


def solve(case: Case, exact_solver: bool) -> dict[str, float]:
    """The time to build the chain counts, as it does for rarequeue's `exact`.

    Storm's iterations do not settle on a long-run share of 1e-13, so that takes its `exact_solver`.
    """
    capacity = case.network.queues[0].capacity
    # Poisson arrivals see time averages.
    asked = f"P=? [F total >= {case.level}]" if case.level else f"LRA=? [total = {capacity}]"
    with tempfile.NamedTemporaryFile("w", suffix=".prism") as file:
        file.write(program(case))
        file.flush()
        began = time.perf_counter()
        parsed = stormpy.parse_prism_program(file.name, prism_compatibility=True)
    properties = stormpy.parse_properties(asked, parsed)
    if exact_solver:
        model = stormpy.build_model[stormpy.Rational](parsed, properties)
        environment = environments.exact()
    else:
        model, environment = stormpy.build_model(parsed, properties), environments.sound()
        environment.solver().native().precision = stormpy.Rational(1) / stormpy.Rational(100)
    result = stormpy.model_checking(
        model, properties[0], only_initial_states=True, environment=environment
    )
    value = float(result.get_value(model.initial_states[0]))
    return {"value": value, "seconds": time.perf_counter() - began}
