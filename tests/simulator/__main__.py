"""Run the fault simulator: python -m tests.simulator --seeds 10000."""

import argparse
import multiprocessing
import sys
import time
from collections import Counter

from dsgt_core.threads import prefer_one_thread

prefer_one_thread()

from tests.simulator.trial import trial  # noqa: E402


def replay(seed):
    verdict = trial(seed)
    print(*verdict.transcript, verdict.failure or f"Seed {seed} passed.", sep="\n")
    return verdict.failure is None


def sweep(seeds, processes):
    began, seen, failed = time.monotonic(), Counter(), []
    with multiprocessing.Pool(processes) as pool:
        for done, verdict in enumerate(pool.imap(trial, seeds, chunksize=10), 1):
            seen += verdict.seen
            if verdict.failure:
                failed.append(verdict.seed)
                print(verdict.report(), end="\n\n", flush=True)
            if done % 500 == 0:
                seconds = time.monotonic() - began
                print(f"{done:,} seeds, {len(failed)} failed, {seconds:.0f} s", file=sys.stderr)
    for name, count in sorted(seen.items()):
        print(f"{count:>12,}  {name}")
    print(f"{len(seeds):,} seeds in {time.monotonic() - began:.0f} s. Failed: {failed or 'none'}.")
    return not failed


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulator", description=__doc__)
    parser.add_argument("--seeds", type=int, default=300, help="how many seeds to run")
    parser.add_argument("--first", type=int, default=0, help="the seed to begin with")
    parser.add_argument("--processes", type=int, default=1, help="how many to run at a time")
    parser.add_argument("--seed", type=int, help="replay one seed, and print its transcript")
    options = parser.parse_args()
    if options.seed is not None:
        return replay(options.seed)
    return sweep(range(options.first, options.first + options.seeds), options.processes)


if __name__ == "__main__":
    sys.exit(not main())
