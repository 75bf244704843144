"""The words that people try for a law, its parameters or a model's own keys, so that an error can
name the right one."""

_TRIED = {
    "queues": "stations nodes services servers tiers",
    "time_unit": "unit units",
    "dist": "distribution type kind law",
    "mean": "average avg mu",
    "sd": "std stdev stddev sigma",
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
