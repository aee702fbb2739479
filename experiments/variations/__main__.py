"""python -m experiments.variations COUNT [MODEL ...] tries so many points of these models of the zoo."""

import argparse
import sys
from collections import Counter
from itertools import chain
from pathlib import Path

from experiments.variations.forms import FORMS
from experiments.variations.trial import contradictions, differences, random_points, scanned
from scanner.inputs.model.reader import read_model

ZOO = Path(__file__).parents[2] / "data" / "zoo"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("count", type=int)
parser.add_argument("models", nargs="*", default=sorted(path.stem for path in ZOO.glob("*.toml")))
parser.add_argument("--forms", nargs="*", choices=FORMS, default=FORMS)
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
total: Counter[str] = Counter()
for name in options.models:
    model, tally = read_model(ZOO / f"{name}.toml"), Counter[str]()
    own = scanned(model, points := random_points(model, options.count, options.seed))
    for fault in chain(differences(model, points, own, options.forms), contradictions(model, points, own)):
        tally[f"{fault.kind} ({fault.form})"] += 1
        total[fault.kind] += 1
        print(f"{name}, {fault.form}: {fault.kind}: {fault.remark}\n  at {fault.values}", flush=True)
    print(f"{name}: {dict(tally) or 'no faults'}", file=sys.stderr, flush=True)
sys.exit(int(bool(total.keys() - {"undecided"})))
