"""Time for each draw, beside the textbook loops, and how it scales.

firmsim's times are for all of `simulate`, with tail weights, standard errors and the verdict.
Each figure is the best of a few rounds, in which the contenders take turns.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import plain
import textbook
from worlds import french_like_sellers, gravity_world

import firmsim as fs
from firmsim.simulation.sectors import exporter_sector

THETA, SIGMA, ROUNDS = 3.6, 3.79, 3
FRENCH = fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65)
Job = tuple[Callable[[int], object], int]  # a function of the number of draws, and that number


def nanoseconds(*jobs: Job) -> list[float]:
    """For each draw."""
    best = [np.inf] * len(jobs)
    for job, draws in jobs:
        job(max(draws // 50, 1000))  # compile, or load from the cache
    for _ in range(ROUNDS):
        for number, (job, draws) in enumerate(jobs):
            start = time.perf_counter()
            job(draws)
            best[number] = min(best[number], (time.perf_counter() - start) / draws * 1e9)
    return best


def ours(subject: object, draws: int, threads: int = 1, **options: object) -> Job:
    return lambda n: fs.simulate(subject, draws=n, threads=threads, **options), draws


def ricardian(countries: int, bertrand: bool) -> None:
    world = gravity_world(countries)
    model, loop = (fs.BEJK, textbook.bertrand) if bertrand else (fs.EK, textbook.ricardian)
    eq, goods = fs.solve(world, model(theta=THETA, sigma=SIGMA)), 300_000_000 // countries
    problem, largest = (world.shares[0], THETA, SIGMA), world.countries[world.sales.argmax()]
    book, vectorised, one, two, moments = nanoseconds(
        (lambda n: loop(*problem, n, 1), goods // 60),
        (partial(plain.numpy_ricardian, *problem, bertrand=bertrand), goods // 100),
        ours(eq, goods),
        ours(eq, goods, threads=2),
        ours(eq, goods // 2, home=largest),
    )
    print(
        f"{model.kind:<6}{countries:>10}{book:>10.0f}{vectorised:>8.0f}{one:>9.0f}"
        f"{book / one:>8.1f}x{one / two:>11.2f}x{moments / one:>9.2f}x"
    )


def melitz(countries: int) -> None:
    eq = fs.solve(gravity_world(countries), fs.Melitz(theta=4.753, sigma=3.8))
    cells = fs.simulate(eq).reconciliation.query("quantity == 'sellers'")
    sellers = cells["analytic"].to_numpy().reshape(countries, countries).T
    cutoff = np.ascontiguousarray(sellers / sellers.max(axis=1, keepdims=True))
    loop, one, two = nanoseconds(
        (lambda n: plain.melitz(cutoff, eq.models[0].q, n, 1), 10_000_000),
        (lambda n: fs.simulate(eq, draws=n, threads=1), 400_000_000),
        (lambda n: fs.simulate(eq, draws=n, threads=2), 400_000_000),
    )
    print(f"melitz{countries:>10}{loop:>10.0f}{one:>17.1f}{loop / one:>8.1f}x{one / two:>11.2f}x")


def ekk() -> None:
    sellers, parameters = french_like_sellers(), (2.46, 0.91, 1.69, 0.34, -0.65)
    firms = exporter_sector(sellers, FRENCH, seed=1, sampling="weighted").population
    loop = partial(textbook.ekk, sellers.firms.copy(), *parameters)
    book, totals, moments = nanoseconds(
        (lambda n: loop(n, 1), 100_000),
        (lambda n: [firms.draw(batch) for batch in firms.batches(n)], 4_000_000),
        ours(sellers, 4_000_000, model=FRENCH),
    )
    print(f"\nEKK, 113 markets, one thread: textbook {book:.0f} ns a firm")
    print(f"  sales totals {totals:.0f} ns ({book / totals:.1f}x)")
    print(f"  all moments  {moments:.0f} ns ({book / moments:.1f}x)")


def scaling() -> None:
    print("\nBEJK, two threads: seconds for simulate")
    sizes = [(30, 1, 10**k) for k in (5, 6, 7, 8)] + [(n, 1, 10**6) for n in (10, 100, 300)]
    for countries, sectors, draws in [*sizes, (30, 10, 10**6), (30, 40, 10**6)]:
        eq = fs.solve(gravity_world(countries, sectors), fs.BEJK(theta=THETA, sigma=SIGMA))
        start = time.perf_counter()
        fs.simulate(eq, draws=draws, threads=2)
        seconds = time.perf_counter() - start
        print(f"  {countries:>4} countries {sectors:>3} sectors {draws:>12,} goods {seconds:>7.2f}")


def main() -> None:
    print("ns a draw")
    print("model  countries  textbook   NumPy  firmsim  speed-up  2 threads  moments")
    for countries in (30, 47, 123):
        ricardian(countries, bertrand=False)
        ricardian(countries, bertrand=True)
        melitz(countries)
    ekk()
    scaling()


if __name__ == "__main__":
    main()
