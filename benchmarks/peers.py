"""The other packages' tasks. They run in their own environment, since whittlehurst limits BLAS on import."""

import time

import numpy as np
from timing import serve, warm_time


def estimator(name: str, file: str, count: str) -> float:
    """Seconds a series for one of whittlehurst's estimators, on the first `count` paths."""
    import whittlehurst

    method, rows = (
        getattr(whittlehurst, name),
        np.diff(np.atleast_2d(np.load(file, mmap_mode="r"))[: int(count)]),
    )
    return warm_time(lambda: [method(row) for row in rows], 2) / len(rows)


def arima(file: str) -> float:
    """Seconds for statsmodels' exact ARIMA(1, 0, 1) of one series."""
    from statsmodels.tsa.arima.model import ARIMA

    x = np.load(file)
    return warm_time(lambda: ARIMA(x, order=(1, 0, 1)).fit(), 2)


def cold(file: str) -> float:
    """What a new process does."""
    import whittlehurst

    return float(whittlehurst.whittle(np.diff(np.load(file))))


def simulate() -> float:
    """Seconds for 1,000 paths of 4,096 steps, by the faster package."""
    from fbm import FBM
    from stochastic.processes.continuous import FractionalBrownianMotion

    first, second = FractionalBrownianMotion(0.7, rng=np.random.default_rng(0)), FBM(4096, 0.7)
    return min(
        warm_time(lambda: np.array([first.sample(4096) for _ in range(1000)])), 1000 * warm_time(second.fbm)
    )


def tracks(file: str, count: str) -> float:
    """Seconds a track for bayesmsd's power law, with one noise for both coordinates and no drift."""
    import bayesmsd

    def fit(track: np.ndarray) -> None:
        model = bayesmsd.lib.NPXFit([track], ss_order=1, n=0)
        model.parameters["log(σ²) (dim 1)"].fix_to = "log(σ²) (dim 0)"
        model.run(show_progress=False)

    some = np.load(file)[: int(count)]
    return warm_time(lambda: [fit(track.T) for track in some], 1) / len(some)


def estimates(file: str) -> dict[str, list[float]]:
    """Each peer's H for every path."""
    import nolds
    import whittlehurst

    methods = {
        "Whittle": whittlehurst.whittle,
        "tdml": whittlehurst.tdml,
        "DFA": lambda x: nolds.dfa(x, fit_exp="poly"),
        "R/S": lambda x: nolds.hurst_rs(x, fit="poly"),
    }
    rows = np.diff(np.load(file))
    return {name: [float(method(row - row.mean())) for row in rows] for name, method in methods.items()}


def pelt(file: str) -> float:
    """Seconds for ruptures to find the changes in a table of tracks, with one penalty."""
    import ruptures

    table = np.loadtxt(file, delimiter=",", skiprows=1)
    tracks = np.split(table[:, 2:], np.flatnonzero(np.diff(table[:, 0])) + 1)
    start = time.perf_counter()
    for positions in tracks:
        ruptures.Pelt(model="normal", min_size=5, jump=1).fit_predict(np.diff(positions, axis=0), pen=20)
    return time.perf_counter() - start


if __name__ == "__main__":
    serve(globals())
