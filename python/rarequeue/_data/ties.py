"""Equal timestamps: true batches, or a coarse clock."""

import numpy as np

from rarequeue._arrays import Flags, Integers, Reals

_MOST_ROWS = 1_000_000
_FEWEST_TIES, _LEAST_SHARE = 10, 0.01
# Under a coarse clock an arrival has about as many others in its own tick as in the next. In
# batches it has at least this many times as many.
_BATCHED = 3.0
# In seconds. A clock that is coarser than this has ticks of exactly one length.
_COARSE = 1.5


def are_batches(times: Reals, tick: float) -> bool:
    """Whether equal timestamps are true batches. `tick` is the smallest positive gap."""
    epochs, sizes = np.unique(times[:_MOST_ROWS], return_counts=True)
    if sizes.sum() - len(sizes) < max(_FEWEST_TIES, _LEAST_SHARE * sizes.sum()):
        return False
    ticks = np.diff(epochs) / tick
    together = sizes @ (sizes - 1.0)
    adjacent = (sizes[:-1] * sizes[1:]) @ (ticks < 1.5)
    # Batches at nearly even times, as from a timer, are one least gap apart too.
    uneven = tick > _COARSE and np.mean(np.abs(ticks - np.round(ticks)) > 1e-5) > 0.5
    return bool(together > _BATCHED * adjacent or uneven)


def tie_order(
    tied: Flags, services: Reals | None, labels: Integers | None
) -> tuple[Integers, Integers]:
    """Returns the rows that tie with another, and a permutation of them that shuffles each tie. The
    shuffle does not depend on the order of the rows in the file."""
    rows = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
    groups = np.cumsum(~np.append(False, tied)[rows]).astype(np.uint64)
    own = np.zeros(len(rows)) if services is None else services[rows]
    own = own + (0 if labels is None else labels[rows])
    # The high bits of a product with a large odd number are as good as a draw for each value.
    keys = ((own + groups).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return rows, rows[np.argsort(groups << np.uint64(32) | keys)]


def tick_of(moments: Reals) -> float:
    """The tick of the clock that gave those moments, or 0 if too few of them tie to show one."""
    ranked = np.sort(moments[:_MOST_ROWS])
    gaps = np.diff(ranked[np.isfinite(ranked)])
    tied = gaps <= 8 * np.spacing(np.nanmax(np.abs(ranked), initial=0))
    return float(gaps[~tied].min()) if _LEAST_SHARE * len(gaps) < tied.sum() < len(gaps) else 0.0
