"""[uncertain] and [draws]: distributions, files as samplers and spreadsheets write them, and mistakes."""

import numpy as np
import openpyxl
import pandas
import pytest

from scanner import InputError
from scanner.inputs.experiment.reader import build_experiment, read_experiment
from scanner.numerics.quantiles import quantiles
from tests.uncertain import experiment_in, sir_in

FILE = '[draws]\nfile = "posterior.csv"\n'
ROWS = {"gamma": [0.11, 0.125, 0.09], "mu": [0.02, 0.03, 0.025]}
STAN = """# model = sir_model
# method = sample (Default)
lp__,accept_stat__,divergent__,gamma,mu,y_rep.1,y_rep.2
{}# Adaptation terminated
# Diagonal elements of inverse mass matrix:
# 0.51, 0.43
-7.3,0.9,0,0.11,0.02,3,nan
-7.1,1,0,0.125,0.03,4,inf
-8.2,0.7,1,0.09,0.025,5,6
#
#  Elapsed Time: 0.005 seconds (Warm-up)
"""


def read(folder, text, table=""):
    (folder / "posterior.csv").write_text(table)
    return read_experiment(experiment_in(folder, text))


@pytest.mark.parametrize(
    ("distribution", "mean", "sd", "median"),
    [
        ({"uniform": [1, 3]}, 2, 3**-0.5, 2),
        ({"loguniform": [1, np.e]}, np.e - 1, ((np.e**2 - 1) / 2 - (np.e - 1) ** 2) ** 0.5, np.e**0.5),
        ({"triangular": [0, 0, 3]}, 1, 0.5**0.5, 3 - 4.5**0.5),
        ({"normal": [5, 0.5]}, 5, 0.5, 5),
        ({"lognormal": [4, 3]}, 4, 3, 3.2),
    ],
)
def test_draws_have_the_moments_of_their_distribution(distribution, mean, sd, median, tmp_path):
    draws = build_experiment(sir_in(tmp_path), uncertain={"idle": distribution}, draws=20_000).draws
    assert [draws.values["idle"].mean(), draws.values["idle"].std()] == pytest.approx([mean, sd], rel=0.01)
    assert draws.medians == pytest.approx({"idle": median}, rel=1e-12)


def test_only_another_seed_gives_other_draws(tmp_path):
    first, again, other = (
        read(tmp_path, f"[uncertain]\nmu = {{ uniform = [1, 2] }}\n[draws]\n{seed}").draws.values["mu"]
        for seed in ("", "seed = 0", "seed = 1")
    )
    assert len(first) == 1000 and (first == again).all() and (first != other).all()


@pytest.mark.parametrize(
    "table",
    [
        STAN.format(""),
        STAN.format("-90,0.1,0,7,8,1,1\n-20,0.1,0,5,6,1,1\n"),
        '"","gamma","mu"\n"1",0.11,0.02\n"2",0.125,0.03\n"3",0.09,0.025\n',
        '"gamma" "mu"\n"1" 0.11 0.02\n"2" 0.125 0.03\n"3" 0.09 0.025\n',
        "gamma,mu,sigma,.chain,.iteration,.draw\n0.11,0.02,1,1,1,1\n0.125,0.03,1,1,2,2\n0.09,0.025,1,2,1,3\n",
        "\ufeffPosterior;\r\nγ;μ\r\n0,11;0,02\r\n0,125;0,03\r\n0,09;0,025\r\n",
    ],
)
def test_files_of_draws(table, tmp_path):
    draws = read(tmp_path, FILE, table).draws
    assert {name: column.tolist() for name, column in draws.values.items()} == ROWS
    assert draws.weights == pytest.approx([1 / 3] * 3) and draws.medians == {"gamma": 0.11, "mu": 0.025}


def test_weights_from_a_workbook_a_data_frame_and_logarithms(tmp_path):
    frame, book = pandas.DataFrame(ROWS | {"w": [1, 1, 6]}), openpyxl.Workbook()
    for row in (["Posterior"], [], list(frame), *frame.values.tolist()):
        book.active.append(row)
    book.save(tmp_path / "posterior.xlsx")
    logarithms = ROWS | {".log_weight": np.log(frame.w) - 900}
    for source, name in ((tmp_path / "posterior.xlsx", "w"), (frame, "w"), (logarithms, ".log_weight")):
        draws = build_experiment(sir_in(tmp_path), draws={"file": source, "weights": name}).draws
        assert draws.weights == pytest.approx([0.125, 0.125, 0.75]) and draws.medians["gamma"] == 0.09


@pytest.mark.parametrize(
    ("text", "table", "message"),
    [
        (
            "[uncertain]\nmu = { unifrom = [1, 2] }",
            "",
            r"line 3: uncertain.mu.unifrom: .*did you mean 'uniform'",
        ),
        ("[uncertain]\nmu = { uniform = [2, 1] }", "", "low < high"),
        ("[uncertain]\nmu = { triangular = [1, 3, 2] }", "", "low ≤ mode ≤ high"),
        ("[uncertain]\nmu = { triangular = [1, 3] }", "", r"expected \[low, mode, high\]"),
        ("[uncertain]\nmu = { normal = [1, 0] }", "", "sd must be positive"),
        ("[uncertain]\nmu = { lognormal = [-2, 1] }", "", "not of its logarithm"),
        ("[uncertain]\nmu = 0.3", "", "belongs in parameters"),
        ("[uncertain]\ngama = { normal = [1, 1] }", "", "did you mean 'gamma'"),
        (
            "[uncertain]\ngamma = { normal = [0.1, 0.1] }",
            "",
            r"line 3: .*positive, unlike 15\d of 1,000 draws",
        ),
        ("[axes]\nmu = [1]\n[uncertain]\nmu = { normal = [9, 1] }", "", "mu is drawn, but mu is an axis"),
        ("[draws]\ncount = 5", "", "nothing to draw"),
        ("[uncertain]\nmu = { uniform = [1, 2] }\n" + FILE, "gamma\n1\n", "only one of the two"),
        (FILE + "count = 2", "gamma\n1\n", "every row"),
        (FILE, "gamma,zeta2\n1,2\n", r"posterior.csv: the column 'zeta2' names no parameter.*ignore"),
        (FILE, "lp__,gama,mu\n1,2,3\n", "did you mean 'gamma'"),
        (FILE, "gamma,weight\n1,2\n", 'weights = "weight"'),
        (FILE, "gamma\n1\n-0.5\n", "draw 1 has gamma = -0.5"),
        (FILE, "gamma,mu\n1,2\nNA,2\n", "line 3, column gamma"),
        (FILE + 'weights = "w"', "gamma,w\n1,2\n1,-1\n", "line 3: a weight cannot be negative"),
        (FILE + 'weights = "w"', "gamma,w\n1,0\n", "every weight"),
        (FILE + 'weights = "wt"', "gamma,w\n1,1\n", "no column 'wt'"),
        ("[axes]\nR0 = [1, 2]\n" + FILE, "beta,mu\n1,1\n", r'R0 is an axis; .*ignore = \["beta"\]'),
        (
            '[axes]\nmu = [1]\n[outputs]\ntop = { of = "I", take = "peak" }',
            "",
            "outputs.top.take: expected 'mean'",
        ),
    ],
)
def test_mistakes(text, table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, table)


def test_following_the_hint_mends_a_file(tmp_path):
    found = read(
        tmp_path, "[axes]\nR0 = [1, 2]\n" + FILE + 'ignore = ["beta", "zeta2"]', "beta,mu,zeta2\n1,3,x\n"
    )
    assert found.values_at(np.array([1]))["mu"] == 3 and found.dimensions == {"R0": 2, "draw": 1}


def test_draws_must_keep_the_rules_of_a_model():
    with pytest.raises(InputError, match=r"mu1.*mu0.*draw \d+ has mu1 = "):
        build_experiment("saturated", uncertain={"mu1": {"uniform": [5, 40]}}, draws=64)


def test_a_weight_counts_like_so_many_copies():
    random = np.random.default_rng(0)
    values, counts = random.normal(size=(40, 9)), random.integers(4, size=9)
    values[0, :4], values[1] = np.nan, np.nan
    found, shares = quantiles(values, counts / 7, [0.1, 0.5, 0.75]), [0.1, 0.5, 0.75]
    for row in (0, *range(2, 40)):
        copies = np.repeat(values[row], counts)
        assert found[:, row] == pytest.approx(np.nanquantile(copies, shares, method="averaged_inverted_cdf"))
    assert np.isnan(found[:, 1]).all()
