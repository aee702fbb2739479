import gzip
import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from scanner.errors import InputError
from scanner.inputs.experiment.reader import build_experiment, resolve_model


@pytest.fixture
def saved(tmp_path):
    def path_of(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return path_of


def points(given):
    return {name: list(values) for name, values in build_experiment("saturated", points=given).varied.items()}


def degrees(**network):
    return resolve_model("network", network).degrees


def shares(found):
    return dict(zip(found.degree.tolist(), found.probability.tolist(), strict=True))


@pytest.mark.parametrize(
    "content",
    [
        "alpha,mu1\n0.5,12\n1.25,1300.5",
        "α\tμ₁\r0.5\t12\r1.25\t1300.5\r".encode("utf-16"),
        "alpha;µ1\r\n0,5;12\r\n;\r\n1,250;1.300,5\r\n".encode("cp1252"),
        "α;μ1\n0,5;12\n1,25;1300,5\n".encode("cp1253"),
        "sep=;\nalpha;mu1\n0,5;12\n1,25;1\xa0300,5\n",
        'alpha,mu1\n"0,5",12\n"1,25","1300,5"\n',
        'alpha, mu1\n0.5, 12\n1.250, "1,300.5"\n',
        "alpha  mu1\n0,5   12\n1,25  1300,5\n",
        ",alpha,mu1\n0,0.5,12\n1,1.25,1300.5\n",
        '"","alpha","mu1"\n"1",0.5,12\n"2",1.25,1300.5\n',
        '"alpha" "mu1"\n"7" 0.5 12\n"3" 1.25 1300.5\n',
        '"alpha","mu1"\n"1",0.5,12\n"2",1.25,1300.5\n',
        "Draws of alpha, second run\nSeed,4\n\nalpha,mu1,\n0.5,12,\n\n1.25,1300.5,\n,,\n",
        "# alpha mu1\n5e-01 1.2e+01\n1.25e+00 1.3005e+03\n",
        'id,ALPHA,mu1 (1/day),note\n1,0.5,12,"two\nlines"\n2,1.25,1300.5\n',
        "alpha,mu1\n0.5,12\nalpha,mu1\n1.25,1300.5\n",
        "| alpha | mu1 |\n|---|---|\n| 0.5 | 12 |\n| 1.25 | 1300.5 |\n",
        gzip.compress(b"alpha,mu1\n0.5,12\n1.25,1300.5\n"),
    ],
    ids=range(18),
)
def test_points_read_the_same_however_they_were_saved(saved, content):
    assert points(saved(content)) == {"alpha": [0.5, 1.25], "mu1": [12, 1300.5]}


def test_a_single_column_may_have_decimal_commas(saved):
    assert points(saved("My draws\nb\n0,5\n1\n2,25\n")) == {"b": [0.5, 1, 2.25]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("b,mu1\n", "no rows"),
        ("0.1,12\n0.2,13\n", "no header"),
        ("x,y\n1,2\n", "no column names a parameter"),
        ("b,alfa\n1,2\n", "'alfa' .* did you mean 'alpha'"),
        ("b,RO\n1,2\n", "did you mean 'R0'"),
        ("B,alpha\n1,2\n", "did you mean 'b'"),
        ("b,?1\n1,2\n", "lost a letter"),
        ("alpha,α\n1,2\n", "both give alpha"),
        ("b,mu1\n1,12\n,13\n", "line 3, column b: expected a number, got nothing"),
        ("b,mu1\n#DIV/0!,12\n1,13\n1,14\n", "line 2, column b: expected a number"),
        ("b,mu1\n1,12\n2,NaN\n", "line 3, column mu1: expected a finite"),
        ("b,mu1\n0,1,12\n0,2,13\n", "line 2: expected 2 cells, found 3; a decimal comma"),
        ("b,mu1,weight\n1,12,3\n13,3\n1,12,3\n", "line 3: expected 3 cells, found 2"),
        ("b\tmu1\n1\t1,250\n", "could be 1250 or 1.250"),
        ("b;mu1\n1;1.250\n", "could be 1250 or 1.250"),
        ("b;mu1\n0,5;1.250\n", "could be 1250 or 1.250"),
        ('b,note\n1,"open\n2,x\n3,y\n', "never closed"),
    ],
)
def test_a_bad_table_of_points_names_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        points(saved(content))


def test_other_columns_are_left_aside_with_a_notice(caplog):
    frame = pd.DataFrame({"id": ["x", "y"], "μ1": [12, 13], "delta": [0, 1], "lp__": [0, np.nan]})
    assert points(frame) == {"mu1": [12, 13]}
    assert "id, delta, lp__" in caplog.text


def test_columns_must_be_equally_long():
    with pytest.raises(InputError, match="b has 2, alpha has 1"):
        points({"b": [1, 2], "alpha": [1]})


@pytest.mark.parametrize(
    "content",
    [
        "0 0.25\n1 0.5\n2 0\n7 0.25\n",
        "Degrees of the ward\nGrad;Anteil\n7;0,25\n0;0,25\n1;0,5\n",
        "count,degree\n1,0\n2,1\n1,7\n",
        '"","deg","Freq"\n"1","0",1\n"2","1",2\n"3","7",1\n',
        '"x" "y"\n"1" 0 1\n"2" 1 2\n"3" 7 1\n',
        "degree;count\n0;600\n1;1.200\n7;600\n",
        ",count\n1,2\n0,1\n7,1\n",
        "k\tp(k)\n0\t25%\n1\t50%\n7\t25%\n",
        "node,degree\nann,1\nbob,7\ncy,0\ndee,1\n",
    ],
)
def test_degree_tables(saved, content):
    assert shares(degrees(degrees=saved(content))) == {0: 0.25, 1: 0.5, 7: 0.25}


def test_probabilities_are_normalised_with_a_notice_and_counts_give_the_nodes(caplog):
    assert degrees(degrees={1: 30, 4: 10}).nodes == 40
    assert not caplog.text
    assert shares(degrees(degrees=(np.array([4, 1]), [0.125, 0.375]))) == {1: 0.75, 4: 0.25}
    assert "sum to 0.5" in caplog.text


# A triangle with a tail, in every case.
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("1 2\n2 3\n3 1\n3 4\n2 1\n4 4\n9 9\n", {}),
        ("https://example.org\n# Nodes: 4\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n3 1\n3\t4\n", {}),
        ("1 2 {}\n2 3 {'weight': 4, 'kind': 'x'}\n3 1 {'a': 1, 'b': 2}\n3 4 {}\n", {}),
        ("1 2 0.5\n2 3 1\n3 1 2.5\n3 4 1\n", {}),
        ("t,node_a,node_b\n20,1,2\n40,2,3\n60,3,1\n80,3,4\n", {}),
        ("20 1 2\n40 2 3\n60 3 1\n80 3 4\n", {"columns": [2, 3]}),
        ("t;x;y\n20;1;2\n40;2;3\n60;3;1\n80;3;4\n", {"columns": ["x", "y"]}),
        (",0,1\n0,1,2\n1,2,3\n2,3,1\n3,3,4\n", {}),
        ("1e+05,2.0\n2,3\n3,100000\n3,4\n", {}),
        ("ann,bob\nbob,head\nhead,ann\nhead,dee\n", {}),
        ("Source,Target\nAnn Lee,bob\nbob,cy\ncy,Ann Lee\ncy,NA\n", {}),
        ("giver,taker\nann,bob\nbob,cy\ncy,ann\ncy,dee\n", {"header": True}),
        ("v1 v2\nv2 v3\nv3 v1\nv3 v4\n", {}),
        ("ann bob 3\nbob cy 1\ncy ann 1\ncy dee 2\n", {}),
    ],
)
def test_edge_lists(saved, content, options):
    found = degrees(edges=saved(content), **options)
    assert (shares(found), found.nodes, found.edges) == ({1: 0.25, 2: 0.5, 3: 0.25}, 4, 4)


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        ("degrees", "k,p\n", "empty"),
        ("degrees", "k,p\n1,0.5\n-2,0.5\n", "line 3, column k: a degree cannot be negative"),
        ("degrees", "1,-0.5\n2,0.5\n", "line 1, column 2: .* cannot be negative"),
        ("degrees", "degree,count\n1,\n2,\n", "no column of probabilities"),
        ("edges", "target,weight\nann,1\nbob,2\n", "one column"),
        ("degrees", "1.5,1\n", "whole number"),
        ("degrees", "1,0.5\n1,0.5\n", "line 2, .* listed twice"),
        ("degrees", "0,1\n3,0\n", "no edge"),
        ("degrees", "1,2,3\n4,5,6\n", "cannot tell which columns"),
        ("degrees", '"","x"\n"1",0\n"2",0.5\n"3",0.5\n', "cannot tell which columns"),
        ("edges", "# nothing\n", "empty"),
        ("edges", "1 1\n2 2\n", "no edge"),
        ("edges", "1\n2\n", "one column"),
        ("edges", "20 1 2\n40 2 3\n", r"ambiguous .* columns = \["),
        ("edges", "1,2\n2,NA\n3,1\n3,4\n", "line 2, column 2: expected a node"),
        ("edges", "giver,taker\nann,bob\nbob,cy\n", "header = true"),
    ],
)
def test_a_bad_network_file_names_the_cause(saved, key, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        degrees(**{key: saved(content)})


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({"power_law": {}, "degrees": {1: 1}}, "power_law is given too"),
        ({"power_law": {"max_degree": 0}}, "power_law.max_degree: must be from 1"),
        ({"groups": "al"}, 'expected "all" or a count'),
        ({"columns": [1, 2]}, "only to a file of edges"),
        ({"edges": np.ones((4, 3))}, "expected a pair of nodes"),
        ({"degrees": ([1, 2], [1])}, "2 degrees, but 1 weights"),
        (nx.empty_graph(3), "no edge"),
    ],
)
def test_a_bad_network_table_names_the_cause(network, message):
    with pytest.raises(InputError, match=message):
        resolve_model("network", network)


def test_nodes_that_may_be_typing_errors_get_a_notice(saved, caplog):
    assert degrees(edges=saved("from,to\nann,Zoe\u0308\nZo\xeb,Ann\n")).nodes == 3
    assert "'Ann' and 'ann' are counted as different nodes" in caplog.text


def test_graphs_and_pairs_agree_with_networkx():
    pairs = np.random.default_rng(0).integers(60, size=(200, 2))
    simple = nx.Graph([(one, other) for one, other in pairs if one != other])
    expected = {k: count / len(simple) for k, count in enumerate(nx.degree_histogram(simple)) if count}
    assert shares(degrees(edges=pairs)) == expected
    assert shares(resolve_model("network", nx.MultiDiGraph(pairs.tolist())).degrees) == expected
    simple.add_node("alone")
    assert shares(degrees(edges=simple))[0] == 1 / len(simple)


def test_a_power_law_and_groups():
    model = resolve_model("network", {"power_law": {"exponent": 1, "max_degree": 2}, "groups": "all"})
    assert (shares(model.degrees), model.nodes) == (pytest.approx({1: 2 / 3, 2: 1 / 3}), "all")


def test_any_text_gives_a_table_or_a_clear_error(saved):
    generator = random.Random(0)
    pieces = [
        *',,,;\t  \n\n\n"#{|.-',
        "1",
        "2",
        "0.5",
        "1,250",
        "b",
        "alpha",
        "k",
        "count",
        "from",
        "to",
        "x",
    ]
    readers = (points, lambda path: degrees(degrees=path), lambda path: degrees(edges=path))
    messages = []
    for _ in range(400):
        path = saved("".join(generator.choices(pieces, k=generator.randint(1, 16))))
        for reader in readers:
            try:
                reader(path)
            except InputError as error:
                messages.append(str(error))
    assert 0 < len(messages) < 1200
    assert all("table.csv" in message for message in messages)


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("site,b,mu1\nA,1,20\nB,2,30\nTotal,3,50", [4]),
        ("b,mu1\n1,20\n2,30\nTOTAL,50", [4]),
        ("site;b;mu1;note\nA;1;20;x\nB;2;30;y\n;;;\nGesamt:;3;50;alle", [5]),
        ("b\tmu1\tsite\n1\t20\tA\n2\t30\tB\n3\t50\tTotal (n = 2)", [4]),
        ("site,b,mu1\nTotal,3,50\nA,1,20\nB,2,30", [2]),
        ("site,b,mu1\nA,1,20\nA Total,1,20\nB,2,30\nB Total,2,30\nGrand Total,3,50", [3, 5, 6]),
        (",b,mu1\n0,1,20\n1,2,30\nmean,1.5,25\nmin,1,20\nmax,2,30", [4, 5, 6]),
        ("case,b,mu1\nTotal lockdown,1,20\nmax,2,30", []),
        ("case,b,mu1\nmin,1,20\nmean,2,30", []),
    ],
)
def test_a_row_that_sums_up_the_others_is_no_point(saved, caplog, content, lines):
    assert points(saved(content)) == {"b": [1, 2], "mu1": [20, 30]}
    assert [int(line) for line in re.findall(r"line (\d+): the row .* left aside", caplog.text)] == lines


def test_totals_are_left_out_of_frames_and_networks_too(saved, caplog):
    frame = pd.DataFrame({"b": [1, 2], "mu1": [20, 30]})
    frame.loc["Total"] = frame.sum()
    assert points(frame) == {"b": [1, 2], "mu1": [20, 30]}
    assert shares(degrees(degrees=saved("degree,count\n1,3\n2,1\nTotal,4"))) == {1: 0.75, 2: 0.25}
    assert degrees(edges=saved("from,to\n1,2\n2,3\nTotal,2")).edges == 2
    assert caplog.text.count("'Total' is taken for a summary") == 3
    assert degrees(edges=saved("from,to,weight\nAcme,Bolt,1\nBolt,Crane,2\nTotal,Acme,3")).edges == 3


def test_a_total_without_its_label_is_pointed_out(saved, caplog):
    assert points(saved("site,b,mu1\nA,1,20\nB,2,30\n,3,50"))["b"] == [1, 2, 3]
    assert "line 4: this row is the sum of the others" in caplog.text
