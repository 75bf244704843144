"""The features that a model uses, by name, so that no method can ignore one silently."""

from dataclasses import MISSING, fields

from rarequeue._model.network import Network

# First come, first served, with renewal arrivals and random routes.
BASIC = frozenset({"name", "service", "arrivals", "servers", "capacity", "routes"})


def features_of(network: Network) -> list[str]:
    """Every key that some queue sets, and each kind of arrivals that is not a renewal process."""
    used = []
    for key in fields(network.queues[0]):
        default = key.default if key.default_factory is MISSING else key.default_factory()
        if any(getattr(queue, key.name) != default for queue in network.queues):
            used.append(key.name)
    bursty = (f"{type(law).__name__.lower()} arrivals" for law in network._laws if law._bursty)
    return [*used, *dict.fromkeys(bursty)]
