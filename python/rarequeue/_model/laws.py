"""The laws by the names that model files use."""

from rarequeue._model import distributions as renewal
from rarequeue._model.bursty import FGN, MMPP, Schedule

BY_NAME: dict[str, type[renewal.Distribution]] = {
    law.__name__.lower(): law
    for law in (
        renewal.Exponential,
        renewal.Erlang,
        renewal.Gamma,
        renewal.Uniform,
        renewal.Deterministic,
        renewal.Hyperexponential,
        renewal.Coxian,
        renewal.Lomax,
        renewal.Lognormal,
        renewal.Weibull,
        renewal.Empirical,
        MMPP,
        FGN,
        Schedule,
    )
}
