"""Models of growing size: SEIRS in age groups with invented contacts, and immunity that wanes in stages."""

import timeit
from functools import partial
from pathlib import Path

import numpy as np

from experiments.benchmark.processes import SCRATCH
from scanner.backends.classifier import Classifier
from scanner.experiment import Solver
from scanner.inputs.model.reader import parse_model

POINTS = 256
SEIRS = """
infected = ["E", "I"]
indices = { a = GROUPS }
data = { C = "contacts.csv", n = "sizes.csv" }
parameters = { beta = 0.04, sigma = 0.2, gamma = 0.1, omega = 0.002, mu = 4e-5 }
[flows]
"-> S[a]" = "mu*n[a]"
"S[a] -> E[a]" = "beta*S[a]*sum(j, C[a,j]*I[j]/n[j])"
"E[a] -> I[a]" = "sigma*E[a]"
"I[a] -> R[a]" = "gamma*I[a]"
"R[a] -> S[a]" = "omega*R[a]"
""" + "".join(f'"{name}[a] ->" = "mu*{name}[a]"\n' for name in "SEIR")
WANING = """
infected = ["I"]
parameters = { beta = 3, gamma = 1, tau = 1 }
initial = { S = 1 }
flows = { "S -> I" = "beta*S*I", "I -> R" = "gamma*I", "R -> S" = { after = "tau", stages = STAGES } }
"""


def seirs_in(groups: int) -> Path:
    """With the rates of the zoo's `seirs`. People meet their own age most, and then their parents'."""
    age = (np.arange(groups) + 0.5) * 85 / groups
    sizes, gap = np.interp(age, [0, 50, 65, 85], [200, 240, 200, 60]) * 85 / groups, age[:, None] - age
    mixing = 0.4 + 6 * np.exp(-((gap / 4) ** 2) - (age[:, None] + age) / 60)
    mixing += 1.2 * np.exp(-(((np.abs(gap) - 29) / 6) ** 2))
    np.savetxt(SCRATCH / "contacts.csv", 10 * mixing * sizes / sizes.sum(), delimiter=",")
    np.savetxt(SCRATCH / "sizes.csv", sizes)
    (SCRATCH / "ages.toml").write_text(SEIRS.replace("GROUPS", str(groups)))
    return SCRATCH / "ages.toml"


def cost_in_stages(stages: int) -> tuple[float, float]:
    """Nanoseconds for an exact step, and microseconds for a point, on one worker."""
    model, points = (
        parse_model(WANING.replace("STAGES", str(stages)), "waning"),
        {"R0": np.linspace(0.6, 6, POINTS)},
    )
    seconds, steps = [], []
    for solver in (Solver(scouts=False), Solver(scouts=False, max_steps=1), Solver()):
        classifier = Classifier(model, solver)
        classifier.passes = classifier.passes[:1]
        classifier.classify(points)
        steps.append(classifier.work["lane_steps"])
        seconds.append(min(timeit.repeat(partial(classifier.classify, points), number=1, repeat=3)))
    return 1e9 * (seconds[0] - seconds[1]) / (steps[0] - steps[1]), 1e6 * seconds[2] / POINTS
