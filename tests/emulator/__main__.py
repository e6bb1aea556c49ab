"""Run a Python script with the emulator in place of CuPy. Its timings say nothing about a GPU."""

import argparse
import runpy
import sys
from pathlib import Path

from tests.emulator import ORDERS, gpu, install

parser = argparse.ArgumentParser(prog="python -m tests.emulator", description=__doc__)
parser.add_argument("--order", choices=ORDERS, default=gpu.order, help="of threads and blocks")
parser.add_argument("--seed", type=int, default=gpu.seed, help="of the random order")
parser.add_argument("--memory", type=int, default=gpu.capacity, help="bytes on the device")
parser.add_argument("--counts", action="store_true", help="print launches, transfers, peak bytes")
parser.add_argument("script", type=Path)
parser.add_argument("arguments", nargs=argparse.REMAINDER)
options = parser.parse_args()
if not options.script.is_file():
    parser.error(f"there is no script {options.script}")

gpu.order, gpu.seed, gpu.capacity = options.order, options.seed, options.memory
install()
sys.argv = [str(options.script), *options.arguments]
sys.path.insert(0, str(options.script.resolve().parent))
try:
    runpy.run_path(sys.argv[0], run_name="__main__")
finally:
    if options.counts:
        print(gpu.counters, file=sys.stderr)
