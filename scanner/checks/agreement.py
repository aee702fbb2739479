"""A GPU held against the CPU of the same machine."""

import jax
import numpy as np

from scanner.backends.classifier import LEAST_THOROUGH_ON_A_GPU, Classifier
from scanner.checks.reference import Score, read_reference, score
from scanner.checks.timing import scanned_layers
from scanner.experiment import Experiment
from scanner.models import built_in


def score_against_cpu(experiment: Experiment, workers: int | None) -> Score:
    """By the tolerances of the reference tables, with the CPU's map as the answers."""
    return score(scanned_layers(experiment, "gpu", workers), scanned_layers(experiment, "cpu", None))


def score_strict_passes(model: str, device: jax.Device) -> Score:
    """On the reference rows, repeated until they are too many to be left to the CPU."""
    points, answers = (
        {name: np.resize(column, LEAST_THOROUGH_ON_A_GPU) for name, column in table.items()}
        for table in read_reference(model)
    )
    return score(Classifier(built_in(model), device=device).examine(points)[0], answers)
