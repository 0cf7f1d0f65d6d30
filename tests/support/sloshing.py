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
