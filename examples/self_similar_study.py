"""The SSM/M/1/B study of Lokshina, "Study on estimating probabilities of buffer overflow in
high-speed communication networks": the loss under self-similar traffic, beside that of M/M/1/B.

The paper does not give its traffic's parameters, so these are ours.
"""

import argparse

import rarequeue as rq


def loss(arrivals: rq.Distribution, buffer: int, rel_error: float) -> rq.Estimate:
    queue = rq.Queue("link", arrivals=arrivals, service=rq.Exponential(1), capacity=buffer)
    return rq.estimate(rq.Network([queue]), rq.Loss(), rel_error=rel_error, seed=1)


def cell(result: rq.Estimate) -> str:
    error = f" ± {result.rel_error:.0%}" if result.rel_error else ""
    return f"{result.value:.2e}{error}{'' if result.reliable else ' (not reliable)'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--load", type=float, default=0.5)
    parser.add_argument("--sd", type=float, default=0.15, help="of the rate in one service time")
    parser.add_argument("--buffers", type=int, nargs="+", default=[40, 60, 80])
    parser.add_argument("--rel-error", type=float, default=0.1)
    given = parser.parse_args()
    print(f"Share of customers lost at load {given.load}, with a rate of sd {given.sd}:\n")
    print("| Arrivals |", " | ".join(f"B = {buffer}" for buffer in given.buffers), "|")
    print("|---|" + "---:|" * len(given.buffers))
    rows: dict[str, rq.Distribution] = {"Poisson": rq.Exponential(given.load)}
    for hurst in (0.6, 0.7, 0.8, 0.9):
        rows[f"Hurst {hurst}"] = rq.FGN(rate=given.load, sd=given.sd, hurst=hurst, slot=1)
    for name, arrivals in rows.items():
        cells = (cell(loss(arrivals, buffer, given.rel_error)) for buffer in given.buffers)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
