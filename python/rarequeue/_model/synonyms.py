"""The words that people try for a key or a law, so that an error can name the right one."""

_TRIED = {
    "servers": "workers agents threads cores cpus channels lines trunks staff concurrency pool",
    "replicas": "instances copies pods nodes machines",
    "waiting_room": "buffer buffersize queuesize queuelength maxqueue backlog",
    "arrivals": "traffic requests calls demand arrivalrate interarrival lambda",
    "service": "servicetime duration handletime handling processing latency work",
    "patience": "timeout abandon abandonment reneging deadline",
    "routes": "next to then routing downstream",
    "queues": "stations nodes services servers tiers",
    "time_unit": "unit units",
    "dist": "distribution type kind law",
    "mean": "average avg mu",
    "sd": "std stdev stddev sigma",
    "median": "p50",
    "value": "mean time",
    "rate": "lambda",
    "low": "min minimum",
    "high": "max maximum",
    "deterministic": "constant const fixed periodic",
    "exponential": "poisson exp markov random",
    "lomax": "pareto powerlaw",
    "gamma": "normal gaussian",
}

SYNONYMS = [(tried, right) for right, words in _TRIED.items() for tried in words.split()]
