"""Error and coverage of `average` on made-up sloshing records: `python -m benchmarks.averaging`."""

from functools import partial

import numpy as np

from daq_service.measurement.averaging import time_mean
from daq_service.measurement.uncertainty import Inputs, budget
from tests.support.sloshing import UNLIKE_THE_SERIES, sloshing, unlike_the_series

RECORDS = 200
KINDS = {
    "3.1 to 4.6 periods, 1 % noise": {},
    "2 to 3 periods": {"periods": (2, 3)},
    "1.3 to 2 periods": {"periods": (1.3, 2)},
    "under 1.2 periods": {"periods": (0.4, 1.2)},
    "strongly damped": {"decay": (2, 6)},
    "nine harmonics": {"harmonics": 9},
    "3 % noise": {"noise": 0.03},
    "autocorrelated noise (0.9)": {"memory": 0.9},
    "no oscillation": {"swing": (0, 0)},
}


def main() -> None:
    print("| Records | Error, rms | Worst | Arithmetic mean, rms | Stated, median | Covered |\n" + "|---" * 6 + "|")
    records = {name: partial(sloshing, **kind) for name, kind in KINDS.items()}
    records |= {name: partial(unlike_the_series, kind=name) for name in UNLIKE_THE_SERIES}
    for name, record in records.items():
        rows = []
        for seed in range(1000, 1000 + RECORDS):
            time_s, values, mean, _ = record(seed)
            result = budget(time_mean(time_s, values).uncertain(Inputs()))
            rows.append(100 * np.array([result.value - mean, values.mean() - mean, result.expanded]) / mean)
        errors, plain, stated = np.abs(rows).T
        figures = np.sqrt(np.mean(errors**2)), errors.max(), np.sqrt(np.mean(plain**2)), np.median(stated)
        print(f"| {name} |", *(f"{figure:.2f} % |" for figure in figures), f"{100 * np.mean(errors <= stated):.0f} % |")


if __name__ == "__main__":
    main()
