"""Installs the project outside the checkout, from a wheel and from a git URL, and runs the demo from each."""

import json
import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("daq_service", "drivers", "simulators")


def run(*command: object, folder: Path) -> str:
    done = subprocess.run([*map(str, command)], cwd=folder, capture_output=True, text=True, timeout=900)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def built_wheel(folder: Path) -> Path:
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, folder=folder)
    (wheel,) = folder.glob("*.whl")
    tracked = run("git", "ls-files", *PACKAGES, "config", folder=ROOT).split()
    wanted = {f"daq_service/{name}" if name.startswith("config/") else name for name in tracked}
    if lacking := wanted - set(zipfile.ZipFile(wheel).namelist()):
        sys.exit(f"the wheel lacks {sorted(lacking)}")
    return wheel


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        venv.create(folder / "venv", with_pip=True)
        programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        pip = (programs / "python", "-m", "pip")
        for origin, source in (("wheel", built_wheel(folder)), ("git URL", f"git+{ROOT.as_uri()}")):
            run(*pip, "install", "--constraint", ROOT / "constraints.txt", source, folder=folder)
            demo = json.loads(run(programs / "daq-service", "demo", "--json", "--speed", "4", folder=folder))
            (closure,) = demo["closures"]
            error = closure["discharge_m3_s"] / demo["true_discharge_m3_s"] - 1
            print(f"installed from a {origin}: the demo is {error:+.3%} from its truth")
            if not closure["valid"] or abs(error) > 0.0025:
                sys.exit("that is not a valid result within 0.25 %")
            run(*pip, "uninstall", "--yes", "daq-service", folder=folder)


if __name__ == "__main__":
    main()
