"""The limited-relative-error algorithm of Schreiber and Görg, as algorithm 3 of Lokshina, "Study on
estimating probabilities of buffer overflow in high-speed communication networks", gives it.

Whether an observation lies at or above a level is taken for a two-state Markov chain. Of n
observations, let d lie there, and let c of those be followed by one below. Then the local
correlation is rho = 1 - (c / d) / (1 - d / n), and the squared relative error of d / n is
(1 - d / n) / d times (1 + rho) / (1 - rho). Under RESTART each band between two thresholds is such
an experiment, given that its lower threshold is reached, and the squared errors add up.
"""

from dataclasses import dataclass

import numpy as np

from rarequeue._arrays import Reals, log_tails


@dataclass(frozen=True)
class LocalErrors:
    """The local correlation and the relative error at each level. An error is infinite where there
    are too few observations for the formula."""

    correlations: Reals
    rel_errors: Reals


def local_errors(observed: Reals, descents: Reals, log_trials: Reals) -> LocalErrors:
    """Each argument has an entry for each level: the observations there, those that were followed
    by a lower one, and the log of the product of the splitting factors up to there."""
    levels = np.arange(1, len(observed))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        at_least = log_tails(np.log(observed) - log_trials)
        # Each level is judged within the band of the level below it.
        scale = log_trials[:-1]
        lowest = np.searchsorted(log_trials, scale)
        n, d = np.exp(at_least[lowest] + scale), np.exp(at_least[1:] + scale)
        c = descents[1:] * np.exp(scale - log_trials[1:])
        correlations = 1 - c / d / (1 - d / n)
        squares = (1 - d / n) / d * (1 + correlations) / (1 - correlations)
    enough = (n >= 1000) & (d >= 100) & (c >= 10)
    # A level that the content is hardly ever below is known well enough.
    squares = np.where(enough, np.abs(squares), np.where((d >= 1000) & (d > 0.99 * n), 0, np.inf))
    at_thresholds = np.where(log_trials[1:] > scale, squares, 0)
    inherited = np.append(0, np.cumsum(at_thresholds))[levels - 1]
    return LocalErrors(np.append(np.nan, correlations), np.sqrt(np.append(0, inherited + squares)))
