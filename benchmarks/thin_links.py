"""How well the default draws reach small links, on the 2006 flows of gravity_panel."""

import warnings

import firmsim as fs

SMALL = 1e-5
MODELS = {
    **{f"EK, q = {q}": fs.EK(theta=4, sigma=1 + 4 * q) for q in (0.1, 0.2, 0.4, 0.6, 0.8)},
    "BEJK": fs.BEJK(theta=3.6, sigma=3.79),
    "Melitz": fs.Melitz(theta=4.753, sigma=3.8),
    "EKK": fs.EKK(theta_tilde=2.46, lambda_=0.91, sigma_alpha=1.69, sigma_eta=0.34, rho=-0.65),
    "Log utility": fs.LogUtility(theta=4),
}


def main() -> None:
    warnings.simplefilter("ignore", fs.FirmsimWarning)
    world = fs.load_dataset("gravity_panel", year=2006)
    print(f"model        thin, %  median error of shares below {SMALL}, %  largest error  passed")
    for name, model in MODELS.items():
        sim = fs.simulate(fs.solve(world, model))
        links = sim.reconciliation.query("quantity == 'trade_share' and analytic > 0")
        error = (links["simulated"] - links["analytic"]).abs()
        relative = (error / links["analytic"])[links["analytic"] < SMALL]
        thin = links["test"] == "thin"
        print(
            f"{name:<12}{100 * thin.mean():>8.1f}{100 * relative.median():>40.2f}"
            f"{error.max():>15.1e}{sim.passed!s:>8}"
        )


if __name__ == "__main__":
    main()
