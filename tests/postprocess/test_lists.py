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
        ("1.5\n#DIV/0!\n3.5\n", "line 2"),
        ("1.5\n2.5+1i\n3.5\n", "line 2"),
        ("n,lambda\n1,1.5\n2,\n3,3.5\n", "line 3"),
        ("1,5\n2,7\n3,9\n", "--decimal"),
        ("1,234\n5,678\n9,012\n", "--decimal"),
        ("1.5 2.5\n3.5 4.5\n", "--column"),
        ("n,lambda\n1,1.5\n2,2.5\n1,1.7\n2,2.7\n", "repeat"),
    ],
)
def test_what_is_spoilt_or_ambiguous_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "1,5\n2,7\n", decimal="comma").eigenvalues.tolist() == [1.5, 2.7]
    assert read(tmp_path, "1,5\n2,7\n", decimal="point").eigenvalues.tolist() == [5, 7]
    assert read(tmp_path, "1.5 2.5\n3.5 4.5\n", column="2").eigenvalues.tolist() == [2.5, 4.5]


def test_an_unsorted_list_is_sorted_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="sorted"):
        assert read(tmp_path, "3.5\n1.5\n2.5\n").eigenvalues.tolist() == [1.5, 2.5, 3.5]


def test_errors_follow_the_printed_digits(tmp_path):
    assert read(tmp_path, "1.250\n100.125\n").absolute_errors == pytest.approx([5e-4, 5e-4])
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
