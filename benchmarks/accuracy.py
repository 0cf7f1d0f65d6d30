"""Error and coverage of the pressure-time evaluation on computed closures: `python -m benchmarks.accuracy`."""

import numpy as np

from tests.support.closures import CASCADE, KINDS, Case, closures_in

RECORDS = 100


def row(name: str, case: Case) -> str:
    rig, truth = case.rig(), case.truth()
    (clean,) = case.closures()
    closures = [closure for seed in range(1000, 1000 + RECORDS) for closure in closures_in(rig, case.columns(seed))]
    valid = [closure for closure in closures if closure["valid"]]
    errors = 100 * (np.array([closure["discharge_m3_s"] for closure in valid]) / truth - 1)
    random = 100 * np.array([closure["random_uncertainty_m3_s"] for closure in valid]) / truth
    cells = (
        name,
        f"{100 * (clean['discharge_m3_s'] / truth - 1):+.3f} %",
        f"{len(valid)} of {RECORDS}",
        f"{np.sqrt(np.mean(errors**2)):.3f} %",
        f"{abs(errors).max():.3f} %",
        np.count_nonzero(abs(errors) <= random),
        f"{random.mean() / (1.96 * errors.std()):.2f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    print("| Rig | Without noise | Valid | Error, rms | Worst | Covered | Stated over scatter |\n" + "|---" * 7 + "|")
    for name, case in (KINDS | {"cascade": CASCADE}).items():
        print(row(name, case), flush=True)


if __name__ == "__main__":
    main()
