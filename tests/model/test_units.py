"""Models in the user's words. The right values of laws come from SciPy."""

import math
import pickle
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rarequeue as rq
from rarequeue._model import units

SECONDS = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1,
    "Sec": 1,
    "min": 60,
    "hours": 3600,
    "d": 86400,
}
sizes = st.floats(1e-3, 1e4)


def loaded(tmp_path, text, name="model.toml"):
    (tmp_path / name).write_text(text)
    return rq.load(tmp_path / name)


@given(sizes, st.sampled_from(list(SECONDS)), st.sampled_from(list(SECONDS)), st.booleans())
def test_times_and_rates_come_out_in_the_networks_unit(size, unit, own, spaced):
    gap = " " * spaced
    queue = rq.Queue("q", arrivals=f"{size}{gap}/{gap}{unit}", service=f"{size}{gap}{unit}")
    (queue,) = rq.Network([queue], time_unit=own).queues
    assert queue.service.mean == pytest.approx(size * SECONDS[unit] / SECONDS[own], rel=1e-12)
    assert queue.arrivals.rate == pytest.approx(size / SECONDS[unit] * SECONDS[own], rel=1e-12)


@given(st.floats(1e-9, 1e9), st.sampled_from([1, -1]), st.sampled_from(["ms", "s", "min"]))
def test_what_is_written_reads_back_the_same(value, power, unit):
    with units.reading_in(unit):
        back = units.amount("it", units.written(value, power, unit, 9).replace(",", ""), power)
    assert back == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    ("value", "power", "unit", "text"),
    [
        (0.191005, 1, "s", "191 ms"),
        (100, 1, "s", "100 s"),
        (240, 1, "s", "4 min"),
        (5, -1, "min", "300/h"),
        (2000, -1, "s", "2,000/s"),
        (24, 1, "h", "1 day"),
    ],
)
def test_a_figure_is_written_in_a_fitting_unit(value, power, unit, text):
    assert units.written(value, power, unit) == text


def test_a_file_and_python_agree_and_the_model_survives_saving(tmp_path):
    text = """time_unit = "minutes"
    classes = ["a", "b"]
    [queues.q]
    arrivals = { a = "300/h", b = { dist = "mmpp", rates = ["1/s", 2], generator = [["-6/h", "6/h"], [1, -1]] } }
    service = { dist = "uniform", low = 1, high = "180 s" }
    patience = "lognormal mean=30s cv=2"
    breakdowns = { up = "4 min", down = { dist = "deterministic", value = "90s" } }
    servers = "32"
    routes = { q = "10%" }
    """  # noqa: E501

    def built(bursts, service, patience, down):
        laws = {"arrivals": {"a": "300/h", "b": bursts}, "service": service, "patience": patience}
        queue = rq.Queue(
            "q", **laws, breakdowns={"up": "240 s", "down": down}, servers=32, routes={"q": 0.1}
        )
        return rq.Network([queue], classes=["a", "b"], time_unit="min")

    plain = rq.MMPP([60, 2], [[-0.1, 0.1], [1, -1]]), rq.Uniform(1, 3), rq.Lognormal(0.5, 1)
    worded = rq.MMPP(["1/s", 2], [[-0.1, 0.1], [1, -1]]), rq.Uniform(1, "180 s")
    network = loaded(tmp_path, text)
    assert network == built(*plain, rq.Deterministic(1.5))
    assert network == built(*worded, rq.Lognormal("30s", cv=2), rq.Deterministic("90s"))
    assert b"_Seconds" not in pickle.dumps(network)
    for name in ("saved.toml", "saved.json"):
        rq.save(noted := replace(network, caveats=['It is "rough".']), tmp_path / name)
        assert rq.load(tmp_path / name) == noted


def test_a_question_takes_the_unit_of_its_network():
    network = rq.Network([rq.Queue("q", arrivals="30/h", service="1 min")], time_unit="min")
    # The stay in M/M/1 is exponential.
    for question in (rq.Delay(2), rq.Delay("120 s"), replace(rq.Delay("120 s"), watch="q")):
        assert rq.estimate(network, question).value == pytest.approx(math.exp(-1))
    swept = rq.sweep(network, rq.Delay(2), {"service.mean": ["30 s"], "over": ["1 h"]})
    assert swept.points[0].parameters == {"service.mean": 0.5, "over": 60}


def in_scipy(law):
    if isinstance(law, rq.Gamma):
        return stats.gamma(law.shape, scale=law.mean / law.shape)
    if isinstance(law, rq.Weibull):
        return stats.weibull_min(law.shape, scale=law.scale)
    variance = math.log1p((law.sd / law.mean) ** 2)
    return stats.lognorm(variance**0.5, scale=law.mean * math.exp(-variance / 2))


@given(
    st.sampled_from([rq.Gamma, rq.Lognormal, rq.Weibull]),
    sizes,
    st.floats(1.1, 20),
    st.sampled_from([("p90", 0.9), ("p99", 0.99), ("p999", 0.999), ("p99_99", 0.9999)]),
)
def test_a_law_has_the_median_and_percentile_or_the_cv_that_it_was_given(law, size, ratio, key):
    name, share = key
    theirs = in_scipy(law(median=size, **{name: ratio * size}))
    assert theirs.ppf([0.5, share]) == pytest.approx([size, ratio * size], rel=1e-7)
    theirs = in_scipy(law(mean=size, cv=ratio / 4))
    assert (theirs.mean(), theirs.std()) == pytest.approx((size, size * ratio / 4), rel=1e-7)


def test_a_law_given_by_its_cv_keeps_it_as_the_mean_is_varied(tmp_path):
    def wait(service):
        network = loaded(tmp_path, f'[queues.q]\narrivals = "1/s"\nservice = "{service}"')
        rq.save(network, tmp_path / "saved.toml")
        asked = rq.load(tmp_path / "saved.toml"), rq.Tail(9), {"q.service.mean": [0.5]}
        return rq.sweep(*asked).points[0].estimate.value

    assert wait("lognormal mean=0.1 cv=2") == pytest.approx(wait("lognormal mean=0.3 sd=1"))


def test_json_may_have_comments_and_trailing_commas(tmp_path):
    text = """// a link
    {"queues": {"a//b, }": {"arrivals": "1/s", /* per second */ "servers": "2",  # two
      "service": {"dist": "gamma", "median": "1", "p99.9": 8,},},},}"""
    (queue,) = loaded(tmp_path, text, "model").queues
    assert (queue.name, queue.servers) == ("a//b, }", 2)
    dotted = '[queues.q]\narrivals = "1/s"\nservice = { dist = "gamma", median = 1, p99.9 = 8 }'
    assert queue.service == loaded(tmp_path, dotted).queues[0].service == rq.Gamma(median=1, p999=8)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('service = "1s"\nworkers = 3', 'Did you mean "servers"'),
        ('service = { dist = "constant", value = 1 }', 'Did you mean "deterministic"'),
        ("service = 4", 'service: 4 is not a law. Give a rate or a mean with its unit, such as "4'),
        ('service = "4 m"', 'Write "min" or "ms"'),
        ('service = { dist = "erlang", k = 2, mean = "3/s" }', 'mean is "3/s". Give a time'),
        ('service = { dist = "lognormal", mean = 1, p99 = 3 }', "median and one percentile"),
        ('service = { dist = "weibull", median = 2, p99 = 1 }', "above the median"),
        ('service = { dist = "lognormal", median = 1, p51 = 1e9 }', "so wide"),
        ('service = { mean = "4 min" }', '"dist" is missing'),
        ('service = "1/0s"', "Give a rate"),
    ],
)
def test_an_error_names_the_right_word(tmp_path, line, said):
    with pytest.raises(rq.InputError, match='queue "q"') as error:
        loaded(tmp_path, f'[queues.q]\narrivals = "1/s"\n{line}')
    assert said in str(error.value)


@given(st.text("0123456789.e-+/ %pinmsh=,()cvgaµ", max_size=14))
def test_any_text_is_a_law_or_a_clear_error(text):
    for given_text in (text, f"gamma mean={text} cv=1", f"weibull median=1 p{text}=2"):
        try:
            law = rq.Queue("q", service=given_text).service
        except rq.InputError:
            continue
        assert 0 < law.mean < math.inf
