"""Model files that are damaged, packed, or hold more than matrices."""

import contextlib
import os
import re
import struct
import tracemalloc
import zipfile
import zlib
from io import BytesIO

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, sparse

from physmark._cli.main import main
from physmark._cli.simulate import mat_file
from physmark._cli.simulate.model_file import read_model
from physmark._cli.simulate.scaling import scaled_system

MODEL = {
    "A": np.array([[0.5, 0.2], [0, 0.3]]),
    "B": np.array([[1.0], [2.0]]),
    "C": np.array([[3.0, 4.0]]),
}
SPARSE = MODEL | {"A": sparse.csc_array(MODEL["A"])}
INT8, INT32, UINT32, DOUBLE, ARRAY, COMPRESSED = 1, 5, 6, 9, 14, 15


def saved(variables, **options):
    file = BytesIO()
    io.savemat(file, variables, **options)
    return file.getvalue()


def element(kind, data, order="<"):
    padding = b"" if kind == COMPRESSED else bytes(-len(data) % 8)
    return struct.pack(f"{order}II", kind, len(data)) + data + padding


def matlab_object(name, class_name):
    """An object as MATLAB has saved it since 2008, less its reference to the contents."""
    texts = b"".join(element(INT8, text) for text in (name, b"MCOS", class_name))
    return element(ARRAY, element(UINT32, struct.pack("<II", 17, 0)) + texts + element(ARRAY, b""))


def cell(*values):
    array = np.empty(len(values), dtype=object)
    for index, value in enumerate(values):
        array[index] = value
    return array


def assert_is_the_model(model):
    for actual, expected in zip(model, MODEL.values(), strict=False):
        assert_array_equal(actual, expected)


@pytest.fixture
def read(tmp_path):
    def read_content(content, suffix=".mat"):
        path = tmp_path / f"model{suffix}"
        path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        path.write_bytes(content)
        return read_model(path)

    return read_content


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize(
    "content",
    [
        saved(SPARSE, format="4"),
        saved(SPARSE, do_compression=True),
        saved(MODEL | {"B": np.int8([1, 2]), "C": np.float32([3, 4]), "D": False}),
        saved({"models": cell(MODEL | {"A": cell(MODEL["A"])})}),
        saved(MODEL | {"note": "text", "runs": cell(1, "a"), "poles": 1j, "deep": {"x": {"y": 1}}}),
        saved(MODEL) + matlab_object(b"sys", b"ss"),
    ],
    ids=["version 4", "packed", "narrow types", "in cells", "beside others", "beside an object"],
)
def test_the_matrices_are_found_in_a_mat_file(read, content):
    assert_is_the_model(read(content))


def test_a_big_endian_file_is_read(read):
    content = b"MATLAB 5.0".ljust(124) + b"\1\0MI"
    for name, matrix in MODEL.items():
        parts = [
            (UINT32, struct.pack(">II", 6, 0)),
            (INT32, struct.pack(">ii", *matrix.shape)),
            (INT8, name.encode()),
            (DOUBLE, matrix.astype(">f8").tobytes("F")),
        ]
        content += element(ARRAY, b"".join(element(*part, ">") for part in parts), ">")
    assert_is_the_model(read(content))


OLD_OBJECT = io.matlab.MatlabObject(np.zeros((1, 1), [("a", object)]), "ss")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved({}) + matlab_object(b"sys", b"ss"), r"holds sys: a MATLAB ss object\).*ssdata"),
        (saved({"plant": {"sys": OLD_OBJECT}}), r"plant.sys: a MATLAB ss object.*ssdata"),
        (saved(MODEL) + matlab_object(b"Q", b"table"), "Q is a MATLAB table object"),
        (saved(MODEL | {"A": cell(1, 2)}), "A is a cell array"),
        (saved(MODEL | {"A": {"x": 1}}), "A is a struct"),
        (saved(MODEL | {"B": "text"}), "B is text"),
        (saved(MODEL | {"C": [1j, 1]}), "C is complex"),
        (saved({"sys": np.zeros(2, [("A", float)])}), "sys: a struct array"),
        (saved({"sys": {"num": 1, "den": 2}}), "holds sys, sys.num, sys.den"),
        (saved(MODEL | {"A": sparse.csc_array((3 * 10**6, 2))}), "A is 3000000 by 2"),
        (saved(MODEL | {"B": np.zeros(6000, np.int8)}), "longer side of B is 6000"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", "v7.3.*save\\('-v7'"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_is_not_a_matrix_is_named(tmp_path, capsys, content, message):
    (tmp_path / "model.mat").write_bytes(content)
    code = main(["simulate", str(tmp_path / "model.mat"), "--out", str(tmp_path)])
    error = capsys.readouterr().err
    assert (code, error.count("\n")) == (2, 1)
    assert re.search(message, error)


ROD = {
    "A": sparse.diags([0.2, 0.3, 0.1], [-1, 0, 1], (6000, 6000)),
    "B": sparse.eye(6000, 2, format="csc"),
    "C": np.eye(2, 6000),
    "Q": 0.1,
}


def zipped(variables):
    file = BytesIO()
    np.savez(file, **variables)
    return file.getvalue()


def in_parts(matrix, **changes):
    parts = {name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")}
    return {f"A_{name}": value for name, value in (parts | changes).items()}


@pytest.mark.parametrize("layout", ["mat", "parts", "csr", "csc", "coo", "dia"])
def test_a_large_sparse_model_stays_sparse(read, layout):
    if layout == "mat":
        model = read(saved(ROD | {"E": sparse.identity(6000), "D": sparse.csc_array((2, 2))}))
    elif layout == "parts":
        model = read(zipped(in_parts(ROD["A"].tocsr()) | {"B": ROD["B"], "C": ROD["C"]}), ".npz")
    else:
        model = read(zipped(ROD | {"A": sparse.csr_array(ROD["A"]).asformat(layout)}), ".npz")
    for actual, name in zip(model, "ABC", strict=False):
        assert (actual != sparse.csr_array(ROD[name])).nnz == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indices": [0, 1, 2]}, "do not fit"),
        ({"indices": [0, -1, 1]}, "do not fit"),
        ({"indptr": [0, 3, 0]}, "do not fit"),
        ({"shape": [10**12, 2]}, "side of A"),
        ({"format": "lil"}, "tocsr"),
    ],
)
def test_the_arrays_of_a_sparse_matrix_are_checked(read, changes, message):
    parts = in_parts(sparse.csr_array(MODEL["A"]), **changes)
    with pytest.raises(ValueError, match=message):
        read(zipped(parts | {"B": MODEL["B"], "C": MODEL["C"]}), ".npz")


def test_nothing_that_a_pickle_names_is_called(read, tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with pytest.raises(ValueError, match="Python objects"):
        read(zipped(MODEL | {"A": MakesAFolder()}), ".npz")
    matrix = sparse.csr_array(MODEL["A"])
    matrix.note = MakesAFolder()
    assert_is_the_model(read(zipped(MODEL | {"A": matrix}), ".npz"))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("noise", [{}, {"Q": sparse.identity(320)}], ids=["default", "given"])
def test_a_sparse_model_is_scaled_as_the_dense_one_is(noise):
    A, B, C = ROD["A"].tocsr()[:320, :320], ROD["B"][:320], ROD["C"][:, :320]
    model = [sparse.csr_array(matrix) for matrix in (A, B, C, *noise.values())]
    ours, dense = (
        scaled_system(*[*matrices, None][:4], None, 1.0)
        for matrices in (model, [matrix.toarray() for matrix in model])
    )
    assert_allclose(ours.input_units, dense.input_units)
    for name in "BCQ":
        assert_allclose(getattr(ours.system, name).toarray(), getattr(dense.system, name))


@pytest.mark.slow
def test_the_command_studies_a_sparse_model_and_refuses_an_unstable_one(tmp_path, capsys):
    small = {"A": ROD["A"].tocsr()[:320, :320], "B": np.eye(320, 1), "C": np.eye(1, 320)}
    for model, code in [(small, 0), (ROD | {"A": 2 * ROD["A"]}, 2)]:
        (tmp_path / "rod.npz").write_bytes(zipped(model))
        options = ["--steps", "3000", "--order", "1", "--out", str(tmp_path)]
        assert main(["simulate", str(tmp_path / "rod.npz"), *options]) == code
    printed = capsys.readouterr()
    assert "states 320" in printed.out
    assert re.search(r"A is unstable.*about 1\.1", printed.err)


def flips(content, bits, start=0):
    for position in range(start, len(content)):
        for bit in bits:
            flipped = bytearray(content)
            flipped[position] ^= 1 << bit
            yield bytes(flipped)


@pytest.mark.parametrize(
    ("content", "start"),
    [(saved({"sys": SPARSE}), 124), (saved(SPARSE, format="4"), 0)],
    ids=["version 5", "version 4"],
)
def test_a_flipped_bit_is_refused_or_changes_one_number(read, content, start):
    n_refused = 0
    for flipped in flips(content, (0, 3, 7), start):
        try:
            model = read(flipped)
        except ValueError:
            n_refused += 1
        else:  # a sparse entry that moves differs in two places
            pairs = zip(model, MODEL.values(), strict=False)
            assert sum(np.count_nonzero(actual != expected) for actual, expected in pairs) <= 2
    assert n_refused > 100


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_a_flipped_bit_never_changes_a_packed_model(read, suffix):
    archive = BytesIO()
    np.savez_compressed(archive, **MODEL, R=2)
    content = saved(MODEL | {"R": 2}, do_compression=True)
    for flipped in flips(content if suffix == ".mat" else archive.getvalue(), bits=(0, 6)):
        with contextlib.suppress(ValueError):
            model = read(flipped, suffix)
            assert_is_the_model(model)
            assert model.R == 2


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
def test_a_file_cut_anywhere_is_refused(read, options):
    content = saved(SPARSE, **options)
    for length in range(len(content)):
        with pytest.raises(ValueError, match=r"empty|damaged|has no"):
            read(content[:length])


def packed_zeros(start):
    """Return 32 MiB of zeros after `start`, packed without ever being held."""
    stream = zlib.compressobj(1)
    pieces = [stream.compress(start), *(stream.compress(bytes(2**20)) for _ in range(32))]
    return b"".join(pieces) + stream.flush()


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    ("declared", "copies", "message"),
    [(2**31, 1, "2.0 GiB when unpacked"), (2**25, 33, "limit is 1 GiB"), (64, 1, "damaged")],
    ids=["one", "many", "false size"],
)
def test_a_mat_file_is_not_unpacked_past_the_limit(read, declared, copies, message):
    packed = element(COMPRESSED, packed_zeros(struct.pack("<II", ARRAY, declared)))
    with pytest.raises(ValueError, match=message):
        read(saved(MODEL) + packed * copies)


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_npz_file_is_not_unpacked_past_its_stated_size(request, read, method):
    archive = BytesIO()
    with zipfile.ZipFile(archive, "w", method) as file:
        file.writestr("A", bytes(2**25))
        file.getinfo("A").file_size = 64
    request.getfixturevalue("little_memory")
    with pytest.raises(ValueError, match="damaged"):
        read(archive.getvalue(), ".npz")


def test_the_fields_of_a_struct_count_towards_the_limit_on_variables(read, monkeypatch):
    monkeypatch.setattr(mat_file, "_MOST_VARIABLES", 3)
    assert_is_the_model(read(saved(MODEL)))
    with pytest.raises(ValueError, match="over 3 variables"):
        read(saved({"sys": MODEL}))
