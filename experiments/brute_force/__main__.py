"""python -m experiments.brute_force FIRST LAST judges the random models with these seeds."""

import argparse
import sys
from collections import Counter

from experiments.brute_force.trial import try_model

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("first", type=int)
parser.add_argument("last", type=int)
options = parser.parse_args()
tally: Counter[str] = Counter()
for seed in range(options.first, options.last + 1):
    for result, values, remark in try_model(seed):
        tally[result] += 1
        if result != "right":
            print(f"seed {seed}: {result}: {remark}\n  at {values}", flush=True)
    print(f"After seed {seed}: {dict(tally)}", file=sys.stderr, flush=True)
sys.exit(int(tally["wrong"] > 0))
