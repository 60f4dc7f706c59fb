"""One process of the speed benchmark: python timed.py WORKLOAD FOLDER. It prints JSON."""

import argparse
import json
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

from workloads import WORKLOADS, workload

from mixedlangevin import Langevin, MixedLangevinWarning  # noqa: F401 (imports are not timed)


def peak_kb():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def local_client(stack, workers):
    from distributed import Client, LocalCluster

    one_core = {"threads_per_worker": 1, "env": {"MIXEDLANGEVIN_THREADS": "1"}}
    cluster = LocalCluster(n_workers=workers, memory_limit=0, dashboard_address=None, **one_core)
    return stack.enter_context(Client(stack.enter_context(cluster)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    parser.add_argument("folder")
    parser.add_argument("--after", help="another folder, whose untimed work precedes each turn")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--workers", type=int, help="of a local Dask cluster")
    args = parser.parse_args()
    warnings.simplefilter("ignore", MixedLangevinWarning)
    work, seconds = workload(args.workload, args.folder), []
    before = args.after and workload(args.workload, args.after)
    with ExitStack() as stack:
        options = {"client": local_client(stack, args.workers)} if args.workers else {}
        for _ in range(args.repeats):
            result = None  # The last fit's memory is no part of this one's.
            if before:
                before(**options)
            started = time.perf_counter()
            result, errors = work(**options)
            seconds.append(time.perf_counter() - started)
        workers = sum(options["client"].run(peak_kb).values()) if options else 0
    report = {"seconds": seconds, "loglik": result.llf, "converged": result.converged}
    report |= {"estimate": result.params.to_dict(), "std_error": errors.to_dict()}
    print(json.dumps(report | {"steps": result.nobs, "peak_kb": peak_kb() + workers}))


if __name__ == "__main__":
    main()
