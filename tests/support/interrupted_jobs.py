"""A program that interrupts itself in each long job, and prints how each attempt ended."""

import json
import signal
import sys
import threading
import warnings
from functools import partial

import numpy as np

import firmsim as fs


def jobs():
    """Each job, and how often to interrupt it."""
    world = fs.load_dataset("synthetic")
    model = fs.BEJK(theta=3.6, sigma=3.79)
    shocks = [fs.Iceberg(0.9)]
    home = world.countries[0]
    eq = fs.solve(world, model, shocks=shocks)
    simulate = partial(fs.simulate, eq, home=home)
    finite = partial(simulate, population="finite", draws=5_000, replications=4)
    on_firms = partial(fs.solve_on_firms, world, model, shocks=shocks, draws=20_000)
    return {
        "simulate": (partial(simulate, draws=1_000_000, threads=1), 25),
        "simulate on threads": (partial(simulate, draws=200_000, threads=2), 5),
        "finite worlds": (partial(finite, threads=1), 5),
        "solve_on_firms": (partial(on_firms, threads=1), 5),
        "firms": (simulate(draws=20_000, threads=1).firms, 5),
    }


def ending(job, seconds):
    """Repeat the job until Ctrl-C, which comes after `seconds`."""
    main = threading.main_thread().ident
    ctrl_c = threading.Timer(seconds, signal.pthread_kill, (main, signal.SIGINT))
    try:
        ctrl_c.start()
        while ctrl_c.is_alive():
            job()
    except BaseException as error:
        return type(error).__name__
    finally:
        ctrl_c.join()
    return "ignored"


def main():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1)
    endings = {}
    for name, (job, attempts) in jobs().items():
        job()  # compiles
        endings[name] = [ending(job, seconds) for seconds in rng.uniform(0.02, 0.08, attempts)]
    json.dump(endings, sys.stdout)


if __name__ == "__main__":
    main()
