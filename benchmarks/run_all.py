"""Run every speed benchmark, each in its own process, and print the rows of docs/benchmarks.md."""

import subprocess
import sys

from harness import HEADER, HERE

if __name__ == "__main__":
    print(HEADER, flush=True)
    failed = []
    for script in sorted(HERE.glob("speed_*.py")):
        done = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, text=True)
        print(done.stdout.replace(HEADER + "\n", ""), end="", flush=True)
        if done.returncode:
            failed.append(script.name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
