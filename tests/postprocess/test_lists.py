import re

import numpy as np
import pytest

from postprocess import DataWarning, InputError
from postprocess.reading.lists import read_list

FORMS = [
    "0.5\n12.25\n1300.125\n",
    "\ufefflambda\r\n0.5\r\n12.25\r\n\r\n1300.125\r\n",
    "3 eigenvalues, by hand\n# sigma = 1\n  5.0D-01\n  1.225d+01 # double\n  1.300125D+003\n",
    "0.5000+000\n0.1225+002\n0.1300125+004",
    "n,eigenvalue,error\n1,0.5,1e-9\n2,12.25,1e-9\n3,1300.125,1e-9\n",
    ",value\n0,0.5\n1,12.25\n2,1300.125\n",
    "1,0.5\n2,12.25\n3,1300.125\n",
    "# n  residual  Lambda\n1 1e-9 0.5\n2 1e-9 12.25\n3 1e-9 1300.125\n",
    "sep=;\nNr;Eigenwert\n1;0,5\n2;12,25\n3;1.300,125\n;\n",
    "0,5\n12,25\n1300,125\n",
    "1\t0,5\n2\t1,225E+01\n3\t1 300,125\n",
    '"n","λ"\n"-","1/m²"\n"1","0,5"\n"2","12,25"\n"3","1300,125"\n',
    "[0.5, 12.25, 1300.125]\n",
    "0.5+0i\n12.25+0i\n1300.125+0i\n",
    "  0.5000 + 0.0000i\n  12.2500 - 0.0000i\n  1300.1250 + 0.0000i\n",
    " (5.0e-01+0.0e+00j)\n (1.225e+01-3.1e-16j)\n (1.300125e+03+0.0e+00j)\n",
    " (0.5,0.0000)\n (1.225D+01, 0.0)\n (1300.125,-0.0)\n",
    "{0.5`, 1.225`15.9*^1,\n 1300.125` + 0.*I}\n",
    ",0\n0,0.5\n1,12.25\n2,1300.125\n",
    "Robin levels for sigma = 0.2500\n0.5\n12.25\n1300.125\n",
    "% Model: a.mph\n% lambda     Eigenfrequency (Hz)\n0.5   0.1\n12.25   0.6\n1300.125   5.7\n",
    *(f"eigenvalue\n{unit}\n0.5\n12.25\n1300.125\n" for unit in ("1/m^2", "[1]", "[-]", "(1/mm²)", "arb. units")),
    "n,eigenvalue,error\n,1/m^2,1\n1,0.5,1e-9\n2,12.25,1e-9\n3,1300.125,1e-9\n",
    "n,eigenvalue,error\n1,0.5,\n2,12.25,\n3,1300.125,\n",
    "n,lambda,remark\n1,0.5,\n2,12.25,simple\n3,1300.125,\n",
    "n,robin,remark\n1,0.5,\n2,12.25,\n3,1300.125,\n",
    "Disk, sigma 1, eigenvalues\n1,0.5\n2,12.25\n3,1300.125\n",
    "n Robin eigenvalue\n1 0.5\n2 12.25\n3 1300.125\n",
    "n,k,k^2\n1,0.7,0.5\n2,3.5,12.25\n3,36.1,1300.125\n",
]


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return read_list(tmp_path / "list.csv", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", FORMS)
def test_a_list_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    spectrum = read(tmp_path, text, encoding)
    assert (spectrum.indices.tolist(), spectrum.eigenvalues.tolist()) == ([1, 2, 3], [0.5, 12.25, 1300.125])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no eigenvalues"),
        ("n,eigenvalue\n", "no eigenvalues"),
        ("1.5\nNaN\n3.5\n", "line 2"),
        ("NaN\n2.5\n3.5\n", "line 1"),
        ("lambda\nn/a\n2.5\n3.5\n", "line 2"),
        ("lambda\nabout 1.5\n2.5\n3.5\n", "line 2"),
        ('lambda\n""\n2.5\n3.5\n', "line 2"),
        ("Eigenvalues: 1.5000\n2.5000\n3.5000\n", "line 1"),
        ("   1.0e+03 *\n\n    0.0037\n    0.0089\n", "common factor"),
        ("lambda[0] = 1.5\nlambda[1] = 2.5\n", r"lines such as 'lambda\[1\]"),
        ("1.5 + 0.0i\n2.5 + 0.1i\n3.5 + 0.0i\n", "line 2"),
        ("1.5 2.5 3.5\n4.5 5.5 6.5\n", "--column all"),
        ("lambda,multiplicity\n1.5,1\n2.5,0\n", "line 3"),
        ("1.5\n#DIV/0!\n3.5\n", "line 2"),
        ("1.5\n2.5+1i\n3.5\n", "line 2"),
        ("n,lambda\n1,1.5\n2,\n3,3.5\n", "line 3"),
        ("1,5\n2,7\n3,9\n", "--decimal"),
        ("1,234\n5,678\n9,012\n", "--decimal"),
        ("1.5 2.5\n3.5 4.5\n", "--column"),
        ("n,lambda\n1,1.5\n2,2.5\n1,1.7\n2,2.7\n", "repeat"),
    ],
)
def test_what_is_malformed_or_ambiguous_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


EMPTY_COLUMNS = [
    *(f"n{mark}eigenvalue\n1{end}\n2{end}\n3{end}\n" for mark in ",;\t| " for end in (mark, "")),
    "n, lambda\n0, \n1, \n2, \n",
    '"n","eigenvalue"\n"1",""\n"2",""\n',
    "# n eigenvalue\n1\n2\n3\n",
    "Robin levels\nn,eigenvalue\n-,1/m^2\n101,\n102,\n",
    "n,robin\n1,\n2,\n3,\n",
    "n,eigenvalue\n1,\n",
    "m,eigenvalue\n0,\n1,\n1,\n2,\n",
    "n,eigenvalue,error\n1,,\n2,,\n",
    "n,eigenvalue,error\n1,,1e-9\n2,,1e-9\n",
    "n,k,eigenvalue\n1,1.5,\n2,2.5,\n",
    "n;residual;eigenvalue\n1;1e-9\n2;2e-9\n",
    "n  residual  eigenvalue\n1  1e-9\n2  2e-9\n",
    "k\teigenvalue\n1.5\t\n2.5\t\n",
    "eigenvalue,n\n,1\n,2\n",
    "| n | eigenvalue |\n|---|---|\n| 1 | |\n| 2 | |\n",
]


@pytest.mark.parametrize("text", EMPTY_COLUMNS)
def test_no_other_column_stands_in_for_an_empty_one(tmp_path, text):
    with pytest.raises(InputError, match="column '(eigenvalue|lambda|robin)' is empty"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n\n1\n2\n3\n", "look like indices"),
        ("n,eigenvalue\n1,0.5\n2,\n3,\n4,\n", "line 3"),
        ("n,eigenvalue\n1,\n2,\n3,\n4,0.5\n", "line 2"),
        ("n,residual,robin\n1,1e-9,\n2,2e-9,\n", "--column"),
        ("n,eigenvalue\n1,-\n2,1.5\n", "line 2"),
        ("eigenvalue\n-\n1.5\n2.5\n", "line 2"),
        ("eigenvalue\n[NaN]\n1.5\n2.5\n", "line 2"),
    ],
)
def test_missing_values_pass_for_neither_units_nor_eigenvalues(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("mark", [",", ";", "\t", "  "])
@pytest.mark.parametrize("comment", ["", "# "])
@pytest.mark.parametrize(
    "units",
    ["-,-", "1,1/m^2", "-,eV", "[-],[1/m²]", "[1],[1]", "(1),(cm-2)", "-,rad^2/s^2", "count,m⁻²", "-,a.u.", "-,acres"],
)
@pytest.mark.filterwarnings("error")
def test_a_row_of_units_is_neither_data_nor_the_header(tmp_path, units, comment, mark):
    text = f"{comment}n,robin\n{comment}{units}\n11,0.5\n12,12.25\n".replace(",", mark)
    for column in (None, "robin"):
        spectrum = read(tmp_path, text, column=column)
        assert (spectrum.indices.tolist(), spectrum.eigenvalues.tolist()) == ([11, 12], [0.5, 12.25])


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "1,5\n2,7\n", decimal="comma").eigenvalues.tolist() == [1.5, 2.7]
    assert read(tmp_path, "1,5\n2,7\n", decimal="point").eigenvalues.tolist() == [5, 7]
    assert read(tmp_path, "1.5 2.5\n3.5 4.5\n", column="2").eigenvalues.tolist() == [2.5, 4.5]


SEVEN = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5]


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("7\n" + "\n".join(map(str, SEVEN)), {}, SEVEN),
        ("7\t\n\t0.5\t1.5\t2.5\t3.5\t4.5\n\t5.5\t6.5\n", {}, SEVEN),
        ("7\n" + "\n".join(f"{n} {value}" for n, value in enumerate(SEVEN)), {}, SEVEN),
        (" 0.5 1.5 2.5\n 3.5 4.5 5.5\n", {"column": "all"}, SEVEN[:6]),
        ("5\n6\n7\n8\n9\n10\n", {}, [5, 6, 7, 8, 9, 10]),
        ("0\n1e-13\n1.5\n2.5\n", {}, [1e-13, 1.5, 2.5]),
        ("0\n1.5\n2.5\n", {"sigma": 0}, [0, 1.5, 2.5]),
        ("0,1\n0.0,0.5\n1.0,1.5\n", {"column": "2"}, [0.5, 1.5]),
        (",0,1\n0,0.0,0.5\n1,1.0,1.5\n", {"column": "3"}, [0.5, 1.5]),
        ("n,eigenvalue,multiplicity\n1,0.5,1\n2,1.5,2\n3,2.5,1\n", {}, [0.5, 1.5, 1.5, 2.5]),
        ("k\n0.5\n1.5\n", {"wavenumbers": True}, [0.25, 2.25]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_counts_headers_and_wrapped_lines_shift_no_index(tmp_path, text, options, values):
    spectrum = read(tmp_path, text, **options)
    assert spectrum.eigenvalues.tolist() == values and spectrum.indices.tolist() == list(range(1, len(values) + 1))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("0\n1.5\n2.5\n", "pandas"),
        ("n,k\n1,1.5\n2,2.5\n", "--wavenumbers"),
        ("1,\n2,\n3,\n", "look like indices"),
        ("lambda\nmissing\n1.5\n2.5\n", "line 2"),
    ],
)
def test_a_doubtful_reading_is_named(tmp_path, text, doubt):
    with pytest.warns(DataWarning, match=doubt):
        read(tmp_path, text)


def test_a_bare_zero_is_no_eigenvalue_for_a_positive_sigma(tmp_path):
    with pytest.raises(InputError, match="pandas"):
        read(tmp_path, "0\n1.5\n2.5\n", sigma=1)


def test_a_short_last_line_shows_a_wrapped_list(tmp_path):
    with pytest.warns(DataWarning, match="one list"):
        assert read(tmp_path, " 0.5 1.5 2.5\n 3.5 4.5 5.5\n 6.5\n").eigenvalues.tolist() == SEVEN


def test_spectra_saved_as_rows(tmp_path):
    np.savetxt(tmp_path / "rows", [np.arange(30) + 0.5, np.arange(30) + 0.75])
    with pytest.warns(DataWarning, match="each line"):
        assert read_list(tmp_path / "rows", "2").eigenvalues == pytest.approx(np.arange(30) + 0.75)


@pytest.mark.parametrize(
    ("corrupt", "warning"),
    [
        (lambda robin, neumann: (robin, neumann), "^$"),
        (lambda robin, neumann: (neumann, robin), "from n = 1 on, are negative"),
        (lambda robin, neumann: (robin, robin), "same list"),
        (lambda robin, neumann: (robin, np.delete(neumann, 700)), r"from n = 7\d\d on, are negative"),
        (lambda robin, neumann: (np.delete(robin, 700), neumann), r"Near n = (69|70)\d the gaps step"),
        (lambda robin, neumann: (robin[::2], neumann[::2]), "where Weyl's law has"),
    ],
)
def test_faulty_lists_do_not_pass_in_silence(post, tmp_path, exact, corrupt, warning):
    for name, values in zip("rn", corrupt(exact.rectangle(1, 1001), exact.rectangle(0, 1001)), strict=True):
        np.savetxt(tmp_path / name, values[:1000])
    geometry = ["--sigma", 1, "--area", "2^(1/4)", "--perimeter", "2 + 2*2^(1/4)"]
    assert re.search(warning, post("gaps", tmp_path / "r", "--neumann", tmp_path / "n", *geometry).err)


def test_an_unsorted_list_is_sorted_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="sorted"):
        assert read(tmp_path, "3.5\n1.5\n2.5\n").eigenvalues.tolist() == [1.5, 2.5, 3.5]


def test_errors_follow_the_printed_digits(tmp_path):
    assert read(tmp_path, "1.250\n100.125\n").absolute_errors == pytest.approx([5e-4, 5e-4])
    assert read(tmp_path, "(1.250+0.0j)\n(100.125+0.0j)\n").absolute_errors == pytest.approx([5e-4, 5e-4])
    assert read(tmp_path, "1.250E0\n1.001E2\n").absolute_errors == pytest.approx([5e-4, 5e-2])


def test_a_hole_in_the_index_is_refused(tmp_path, post):
    read(tmp_path, "n,lambda\n1,1.5\n2,2.5\n4,4.5\n5,6.5\n")
    result = post("stats", tmp_path / "list.csv")
    assert result.code == 3 and "indices 3 are missing" in result.err


def test_lists_give_what_the_run_gives(folder, post, tmp_path, exact):
    folder.fill([0, 1], 300)
    robin, neumann, both = (tmp_path / name for name in ("robin.csv", "neumann.txt", "both.csv"))
    robin.write_text(post("eigenvalues", folder, "--sigma", 1).out)
    np.savetxt(neumann, exact.rectangle(0, 300))
    np.savetxt(both, np.c_[exact.rectangle(0, 300), exact.rectangle(1, 300)], delimiter=";", header="N;R", comments="")
    flags = ["--sigma", 1, "--area", "2^(1/4)", "--perimeter", "2 + 2*2^(1/4)", "--json"]
    from_run = post("gaps", folder, "--json").json()
    for files in [robin, "--neumann", neumann], [both, "--column", "r", "--neumann-column", "n"]:
        found = post("gaps", *files, *flags).json()
        assert all(found[key] == pytest.approx(from_run[key]) for key in ("count", "mean_gap", "limit", "rate"))
    found, from_run = post("stats", robin, *flags).json(), post("stats", folder, "--sigma", 1, "--json").json()
    assert all(found[key] == pytest.approx(from_run[key]) for key in ("mean_ratio", "weyl_remainder"))
    assert "--neumann" in post("gaps", robin, *flags).err
