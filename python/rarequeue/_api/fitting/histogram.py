"""A model of one queue from a histogram of its times."""

from rarequeue._api.fitting.result import FITTED, Fit
from rarequeue._checks import shown
from rarequeue._model import units
from rarequeue._model.distributions import Exponential
from rarequeue._model.document import model_document
from rarequeue._model.measured import Histogram
from rarequeue._model.network import Network
from rarequeue._model.queue import Queue


def fit_histogram(
    law: Histogram, metric: str, rate: str | None, name: str, servers: int | None, seed: int
) -> Fit:
    notes = [
        f"It is a Prometheus histogram, so the service is the law of {shown(metric)}. Any wait "
        "that those times include is part of it"
        + (", and the model adds its own." if servers else ", and the servers are infinitely many.")
    ]
    if rate is None:
        notes.append(
            "A histogram shows no arrivals, so the model's are a stand-in of one a second. Give "
            'the rate, as in --arrivals "100/s".'
        )
    arrivals = Exponential(units.rate("--arrivals", units.unquoted(rate or "1/s")))
    queue = Queue(name, arrivals=arrivals, service=law, servers=servers or "infinite")
    count = round(sum(law.counts))
    network = Network([queue], caveats=[f"{FITTED} a histogram of {count:,} times.", *notes])
    load = network.loads()[name]
    return Fit(model_document(network), count, load, True, None, None, (), None, tuple(notes), seed)
