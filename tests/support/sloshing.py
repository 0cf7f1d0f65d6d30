"""Records of a slowly sloshing discharge whose true mean is known."""

import numpy as np
from scipy.signal import lfilter


def sloshing(seed, periods=(3.1, 4.6), decay=(0.1, 1.2), noise=0.01, swing=(0.15, 0.45), memory=0.0, harmonics=5):
    """Return times, values, the true mean and the period. A pair of numbers is a range to draw from."""
    rng = np.random.default_rng(seed)
    mean, period_s = rng.uniform(1, 18), rng.uniform(250, 600)
    span_s = rng.uniform(*periods) * period_s
    time_s = np.cumsum(rng.uniform(1.4, 2.6, int(span_s / 2)))
    shares = [1.0, *(rng.uniform(0, 0.8 if order == 3 else 0.15) for order in range(2, harmonics + 1))]
    waves = sum(
        share * np.sin(2 * np.pi * (order * time_s / period_s + rng.random())) for order, share in enumerate(shares, 1)
    )
    waves *= rng.uniform(*swing) * np.exp(-rng.uniform(*decay) * time_s / span_s)
    scatter = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(0, noise, len(time_s)))
    kept = rng.random(len(time_s)) > 0.08
    hole = rng.integers(len(time_s))
    kept[hole : hole + rng.integers(30)] = False
    return time_s[kept], (mean * (1 + waves + scatter))[kept], mean, period_s


UNLIKE_THE_SERIES = (
    "higher harmonics fade faster",
    "friction that goes with the square",
    "a period that drifts by up to 6 %",
    "overtones up to 4 % out of tune",
    "square bores",
    "a surge of 8 % besides",
    "a seiche of 5 % at a like period",
)


def unlike_the_series(seed, kind):
    """Return a record as `sloshing` does, of a shape that no damped Fourier series has."""
    rng = np.random.default_rng(seed)
    period_s, periods = rng.uniform(250, 600), rng.uniform(3.1, 4.6)
    time_s = np.cumsum(rng.uniform(1.4, 2.6, int(periods * period_s / 2)))
    time_s = time_s[rng.random(len(time_s)) > 0.08]
    turns, order = time_s / period_s, np.arange(1, 6)[:, None]
    age, stray = rng.uniform(0.1, 1.2) * turns / periods, rng.uniform(-1, 1)
    shares = np.array([[1], [0.1], [rng.uniform(0.2, 0.6)], [0.05], [0.12]])
    swing, phases = rng.uniform(0.15, 0.45), rng.random((6, 1))

    def wave(turns=order * turns, fading=None):
        fading = np.exp(-age) if fading is None else fading
        return swing * np.sum(shares * np.sin(2 * np.pi * (turns + phases[:5])) * fading, axis=0)

    def other(share, speed):
        return share * np.sin(2 * np.pi * (speed * turns + phases[5]))

    shapes = (
        wave(fading=np.exp(-age * order**2)),
        wave(fading=1 / (1 + 4 * age)),
        wave(order * turns * (1 + 0.03 * stray * turns / periods)),
        wave(order * turns * (1 + 0.01 * stray * (order - 1))),
        swing * np.tanh(other(6, 1)) * np.exp(-age),
        wave() + other(0.08, 4 + stray) * np.exp(-2 * turns / periods),
        wave() + other(0.05, 1.1 + 0.55 * stray),
    )
    return time_s, 1 + shapes[UNLIKE_THE_SERIES.index(kind)] + rng.normal(0, 0.01, len(time_s)), 1.0, period_s
