"""Writes the log that the tutorial starts from: ten days of calls to a help desk, made up."""

import argparse

import numpy as np

DAYS, CALLS_A_DAY, DAY = 10, 3000, 86400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    file = parser.parse_args().file
    generator = np.random.default_rng(1)
    # Most calls come in the hours around 11:00, and the rest at any time.
    count = generator.poisson(DAYS * CALLS_A_DAY)
    peak, anytime = generator.normal(11, 2.5, count), generator.uniform(0, 24, count)
    hours = np.where(generator.random(count) < 0.7, peak, anytime) % 24
    seconds = np.sort(DAY * generator.integers(DAYS, size=count) + 3600 * hours)
    stamps = np.datetime64("2026-06-01T00:00") + (seconds * 1e6).astype("timedelta64[us]")
    talks = generator.lognormal(5.2, 0.7, count)
    with open(file, "w", encoding="utf-8") as log:
        log.write("call,arrived,talk_s\n")
        for number, (stamp, talk) in enumerate(zip(stamps, talks, strict=True), 1):
            log.write(f"{number},{stamp},{talk:.1f}\n")


if __name__ == "__main__":
    main()
