"""`daq-service`, on a PC whose clock and free disk space the fault run sets through a file.

python -m benchmarks.faults_service CONTROL.json run RIG.toml
"""

import json
import shutil
import sys
import time
from pathlib import Path

CONTROL = Path(sys.argv.pop(1))
DISK_BYTES = 10**12

true_time = time.time


def stepped_time():
    return true_time() + json.loads(CONTROL.read_bytes())["clock_offset_s"]


def disk_usage(_):
    free = 0 if json.loads(CONTROL.read_bytes())["disk_full"] else DISK_BYTES
    return DISK_BYTES, DISK_BYTES - free, free


if __name__ == "__main__":
    time.time, shutil.disk_usage = stepped_time, disk_usage
    from daq_service.cli import main

    main()
