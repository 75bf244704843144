"""A histogram from a page of metrics in Prometheus's text format."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from rarequeue import _checks as check
from rarequeue._checks import InputError, shown
from rarequeue._model import units
from rarequeue._model.measured import Histogram

_NOT_METRICS = "it is not in Prometheus's text format"


def has_histogram(head: str) -> bool:
    return bool(
        re.search(r'(?m)^(?:# TYPE \S+ histogram\b|[\w:]+_bucket\{[^\n]{0,2000}\ble=")', head)
    )


def only_metric(text: str) -> str:
    """The name of the page's one histogram of times."""
    names = _names(list(_samples(text, _NOT_METRICS)))
    timed = [name for name in names if re.search(r"seconds|duration|latency|_time|_ms$", name)]
    if len(found := timed or names) != 1:
        raise InputError(
            f"is a page of Prometheus's metrics, with {len(found):,} histograms of times. Name one "
            f"with --service: {', '.join(found[:20]) or 'there is none'}."
        )
    return found[0]


def _names(samples: list[Sample]) -> list[str]:
    return sorted({own.name.removesuffix("_bucket") for own in samples if "le" in own.labels})


def histogram_in(text: str, metric: str) -> Histogram:
    """The sum of the metric's series, or of those with its labels, as in name{job="api"}. Its times
    are in seconds, unless its name ends in another unit."""
    samples = list(_samples(text, _NOT_METRICS))
    selected = list(_samples(f"{metric} 0", f"metric is {shown(metric)}, which is no name"))
    wanted = selected[0].name.removesuffix("_bucket") if selected else metric
    name = check.one_of("histogram", wanted, _names(samples))
    samples = [own for own in samples if own.labels.items() >= selected[0].labels.items()]
    totals: dict[float, float] = {}
    series = Counter[float]()
    for own in samples:
        if own.name == f"{name}_bucket" and "le" in own.labels:
            edge = math.inf if own.labels["le"] == "+Inf" else units.unquoted(own.labels["le"])
            totals[edge] = totals.get(check.number("le", edge, 0, math.inf), 0.0) + own.value
            series[edge] += 1
    edges = sorted(totals)
    counts = [
        high - low for low, high in itertools.pairwise([0.0, *map(totals.__getitem__, edges)])
    ]
    if len(set(series.values())) != 1 or math.inf not in totals or not min(counts) >= 0:
        raise InputError(
            f"the series of {shown(metric)} are missing, cut short, or have different buckets. "
            f'Save the whole page, or pick one series, as in {name}{{job="api"}}.'
        )
    unit = units.unit_or_none(name.rpartition("_")[2]) or "s"
    spent = math.fsum(own.value for own in samples if own.name == f"{name}_sum")
    mean = f"{spent / totals[math.inf]!r} {unit}" if spent and totals[math.inf] else None
    return Histogram([f"{edge!r} {unit}" for edge in edges[:-1]], counts, mean)


def _samples(text: str, fault: str) -> Iterator[Sample]:
    try:
        for family in text_string_to_metric_families(text):
            yield from family.samples
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{fault} ({shown(str(error))}). Compare it with a /metrics page."
        ) from None
