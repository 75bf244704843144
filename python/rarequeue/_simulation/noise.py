"""Exact fractional Gaussian noise, by circulant embedding (Davies and Harte, "Tests for Hurst
effect")."""

import numpy as np

from rarequeue._arrays import Reals


def autocovariance(hurst: float, lags: int) -> Reals:
    """At lags 0 to `lags` - 1, for unit variance."""
    powers = np.abs(np.arange(-1.0, lags + 1)) ** (2 * hurst)
    return (powers[2:] - 2 * powers[1:-1] + powers[:-2]) / 2


class Noise:
    """Stationary paths on a circle. Any `span` values in a row have just the law of the noise."""

    def __init__(self, hurst: float, span: int) -> None:
        half = 1 << max(span - 1, 1).bit_length()
        covariances = autocovariance(hurst, half + 1)
        # For this noise no eigenvalue is negative, but by rounding.
        eigenvalues = np.fft.rfft(np.append(covariances, covariances[-2:0:-1])).real
        self.length = 2 * half
        self._scales = np.sqrt(np.maximum(eigenvalues, 0) * half)
        self._scales[[0, -1]] *= np.sqrt(2)

    def draw(self, count: int, generator: np.random.Generator) -> Reals:
        """A row of `length` values for each path."""
        normals = generator.standard_normal((count, 2 * len(self._scales))).view(np.complex128)
        return np.fft.irfft(normals * self._scales, self.length)
