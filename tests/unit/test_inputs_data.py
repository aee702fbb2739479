"""Contact matrices and lists, in the forms in which they are downloaded."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scanner.errors import InputError
from scanner.inputs.experiment.reader import read_experiment, resolve_model

LABELS = ["0-4", "5-19", "20+"]
SIZES = np.array([100.0, 400, 1500])
CONTACTS = np.array([[250, 200, 600], [200, 3400, 1500], [600, 1500, 10500]]) / SIZES[:, None]
MODEL = """
infected = ["I"]
parameters = { beta = 0.1, gamma = 0.2 }
indices = { a = ["0-4", "5-19", "20+"] }
[data]
C = MATRIX
n = LIST
[flows]
"S[a] -> I[a]" = "beta*S[a]*sum(j, C[a,j]*I[j]/n[j])"
"I[a] -> S[a]" = "gamma*I[a]"
"""
PLAIN = "2.5,2,6\n0.5,8.5,3.75\n0.4,1,7\n"
LABELLED = "age,0-4,5-19,20+\n0-4,2.5,2,6\n5-19,0.5,8.5,3.75\n20+,0.4,1,7\n"
LONG = "survey\tfrom\tto\tmean\n" + "".join(
    f"{survey}\t{one}\t{other}\t{factor * CONTACTS[i, j]}\n"
    for survey, factor in (("baseline", 1), ("lockdown", 0.5))
    for j, other in reversed([*enumerate(["[0,5)", "[5,20)", "[20,Inf]"])])
    for i, one in enumerate(["[0,5)", "[5,20)", "[20,Inf]"])
)
LONG_KEYS = 'rows = "from", columns = "to", values = "mean"'


@pytest.fixture
def read(tmp_path):
    def read(matrix=PLAIN, sizes="100\n400\n1500", keys="", list_keys="", file="c.csv", data=None):
        if matrix is not None:
            (tmp_path / file).write_text(matrix, encoding="utf-8")
        (tmp_path / "n.csv").write_text(sizes, encoding="utf-8")
        text = MODEL.replace("MATRIX", f'{{ file = "{file}"{", " * bool(keys)}{keys} }}')
        (tmp_path / "m.toml").write_text(text.replace("LIST", f'{{ file = "n.csv"{list_keys} }}'))
        return resolve_model(tmp_path / "m.toml", data=data)

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        LABELLED,
        "\ufeff" + LABELLED.replace("\n", "\r\n"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "  "),
        "Daily contacts, 2019\n\n" + LABELLED + "\nSource: none\n",
        "V1,V2,V3\n" + PLAIN,
        '"0-4" "5-19" "20+"\n"0-4" 2.5 2 6\n"5-19" 0.5 8.5 3.75\n"20+" 0.4 1 7\n',
        ",0,1,2\n0,2.5,2,6\n1,0.5,8.5,3.75\n2,0.4,1,7\n",
        "age,20+,0-4,5-19\n5 to 19,3.75,0.5,8.5\n20 and over,7,0.4,1\n0 to 4,6,2.5,2\n",
        "age,0-4,5-19,20+,Total\n0-4,2.5,2,6,10.5\n5-19,0.5,8.5,3.75,12.75\n20+,0.4,1,7,8.4\nTotal,3.4,11.5,16.75,31.65",
        "0-4,5-19,20+,age\n0.4,1,7,20+\n2.5,2,6,0-4\n0.5,8.5,3.75,5-19\n",
        PLAIN + "3.4,11.5,16.75\n",
    ],
)
def test_forms_of_a_matrix(read, text):
    np.testing.assert_array_equal(read(text).tables["C"].values, CONTACTS)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("100,400,1500", ""),
        ("Total,100,400,1500", ""),
        ("age,people\nTotal,2000\n0-4,100\n5-19,400\n20+,1500\nTotal,2000", ""),
        ("0,100\n1,400\n2,1500", ""),
        ("AREA,PEOPLE\n7,100\n9,400\n3,1500", ', column = "people"'),
        ("0,100\n1,400\n2,1500", ", column = 2"),
        ("age;people\n20+;1500\n0-4;100\n5-19;400\nTotal;2000", ""),
        ("age,2010,2020\n0-4,90,100\n5-19,380,400\n20+,1400,1500", ', column = "2020"'),
    ],
)
def test_forms_of_a_list(read, text, keys):
    np.testing.assert_array_equal(read(sizes=text, list_keys=keys).tables["n"].values, SIZES)


def test_long_form(read):
    model = read(LONG, keys=LONG_KEYS + ', where = { survey = "lockdown" }')
    np.testing.assert_array_equal(model.tables["C"].values, CONTACTS / 2)
    assert "the first subscript along the column 'from'" in model.remarks()[0]


def test_a_workbook(read, tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Here")
    for row in (["Contacts"], [], [None, *LABELS], *([a, *b] for a, b in zip(LABELS, CONTACTS, strict=True))):
        sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    np.testing.assert_array_equal(
        read(None, file="c.xlsx", keys='sheet = "Here"').tables["C"].values, CONTACTS
    )
    with pytest.raises(InputError, match=r"c\.xlsx: it has 2 sheets"):
        read(None, file="c.xlsx")
    with pytest.raises(InputError, match=r"c\.xlsx: cannot be read as a workbook"):
        read("no archive", file="c.xlsx")


def test_arrays_and_frames_replace_the_files(read):
    frame = pd.DataFrame(2 * CONTACTS, LABELS, LABELS).iloc[::-1, [1, 2, 0]]
    model = read(None, data={"C": frame, "n": pd.Series(SIZES, LABELS)[::-1]})
    np.testing.assert_array_equal(model.tables["C"].values, 2 * CONTACTS)
    other = resolve_model(model, data={"C": 3 * CONTACTS})
    np.testing.assert_array_equal(other.tables["C"].values, 3 * CONTACTS)
    np.testing.assert_array_equal(other.tables["n"].values, SIZES)


def test_an_experiment_has_its_own_data(read, tmp_path):
    read()
    (tmp_path / "e.toml").write_text('model = "m.toml"\naxes = { R0 = [2] }\n[data]\nn = [1, 4, 15]')
    assert read_experiment(tmp_path / "e.toml").model.tables["n"].values.tolist() == [1, 4, 15]


def test_a_transposed_matrix_brings_a_notice(read, caplog):
    turned = "\n".join(",".join(map(str, row)) for row in CONTACTS.T)
    assert "along its rows and the second along its columns" in read().remarks()[0]
    np.testing.assert_array_equal(read(turned, keys="transpose = true").tables["C"].values, CONTACTS)
    assert "transposed" not in caplog.text
    read(turned)
    assert "C may be transposed" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matrix": "1,2\n3,4"}, r"m\.toml, line 6.*needs 3 by 3 values, but there are 2 by 2 from .*c\.csv"),
        ({"matrix": PLAIN.replace("8.5", "")}, r"c\.csv, line 2, column 2: expected a number, got nothing"),
        ({"matrix": PLAIN.replace("8.5,", "")}, r"c\.csv, line 2: expected 3 cells, found 2"),
        ({"matrix": LABELLED.replace("8.5", "NA")}, r"c\.csv, line 3.*'NA'"),
        (
            {"matrix": LABELLED.replace("\n20+", "\n65+")},
            r"'65\+' is not among those of a, and it lacks '20\+'",
        ),
        ({"matrix": LONG, "keys": LONG_KEYS}, r'c\.csv, line 11.*where = \{ survey = "baseline" \}'),
        (
            {"matrix": LONG[: LONG.index("baseline\t[20,Inf]\t[0,5)")], "keys": LONG_KEYS},
            "there is no row for",
        ),
        ({"sizes": "a,1,2\nb,3,4\nc,5,6"}, r"n\.csv: .*2 columns of numbers; choose one"),
        ({"sizes": "100\n0\n1500"}, r"m\.toml, line 9.*not a finite number"),
        ({"data": {"D": [1]}}, "'D' is unknown"),
        ({"matrix": None}, r"c\.csv"),
    ],
)
def test_faults_name_the_file_the_place_and_the_cause(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)
