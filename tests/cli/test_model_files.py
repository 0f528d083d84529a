"""Model files that are damaged, packed, or hold more than matrices."""

import contextlib
import json
import os
import re
import struct
import tracemalloc
import zipfile
import zlib
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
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
    def read_content(content, suffix=".mat", matrices=None):
        path = tmp_path / f"model{suffix}"
        path.unlink(missing_ok=True)  # some file systems flush a file that is overwritten
        path.write_bytes(content)
        return read_model(path, matrices)

    return read_content


@pytest.fixture
def kept_reader(monkeypatch):
    """Hundreds of files share the process that reads them, until one of them crashes it."""
    pools = []

    def reader(*arguments, **options):
        try:
            pools[-1].submit(int).result()
        except (IndexError, BrokenExecutor):
            pools.append(ProcessPoolExecutor(*arguments, **options))
        return contextlib.nullcontext(pools[-1])

    monkeypatch.setattr(mat_file, "ProcessPoolExecutor", reader)
    yield
    for pool in pools:
        pool.shutdown()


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
        (saved({}) + matlab_object(b"sys", b"ss"), r"holds sys: a MATLAB object\).*ssdata"),
        (saved({"plant": {"sys": OLD_OBJECT}}), r"plant.sys: a MATLAB object.*ssdata"),
        (saved(MODEL) + matlab_object(b"Q", b"table"), "Q is a MATLAB object"),
        (saved(MODEL | {"A": cell(1, 2)}), "A is a cell array"),
        (saved(MODEL | {"A": {"x": 1}}), "A is a struct"),
        (saved(MODEL | {"B": "text"}), "B is text"),
        (saved(MODEL | {"C": [1j, 1]}), "C is complex"),
        (saved({"sys": np.zeros(2, [("A", float)])}), "sys: a struct array"),
        (saved({"sys": {"num": 1, "den": 2}}), "holds sys, sys.num, sys.den"),
        (saved(MODEL | {"A": sparse.csc_array((3 * 10**6, 2))}), "longer side of A is 3000000"),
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


def in_parts(matrix, name="A", **changes):
    """The arrays that `scipy.sparse.save_npz` writes, under the matrix's name."""
    file = BytesIO()
    sparse.save_npz(file, matrix)
    file.seek(0)
    return {f"{name}_{part}": value for part, value in (dict(np.load(file)) | changes).items()}


@pytest.mark.parametrize("layout", ["mat", "csr", "csc", "coo", "dia"])
def test_a_large_sparse_model_stays_sparse(read, layout):
    if layout == "mat":
        model = read(saved(ROD | {"E": sparse.identity(6000), "D": sparse.csc_array((2, 2))}))
    else:
        parts = in_parts(ROD["A"].asformat(layout)) | in_parts(ROD["B"], "B")
        model = read(zipped(parts | {"C": ROD["C"]}), ".npz")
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
    assert_is_the_model(read(zipped(MODEL | {"notes": MakesAFolder()}), ".npz"))
    assert not (tmp_path / "made").exists()


def test_a_pickled_sparse_matrix_is_refused_with_a_way_to_save_it_that_works(read):
    with pytest.raises(ValueError, match=r"A is a pickle.*M = A\.tocsr\(\)") as refusal:
        read(zipped(SPARSE), ".npz")
    matrix = SPARSE["A"].tocsr()
    advised = re.findall(r"(\w+)=M\.(\w+)", str(refusal.value))
    parts = {name: getattr(matrix, attribute) for name, attribute in advised}
    assert_is_the_model(read(zipped(parts | {"B": MODEL["B"], "C": MODEL["C"]}), ".npz"))


WRITERS = {
    ".mat": saved,
    ".npz": zipped,
    ".json": lambda variables: json.dumps(variables, default=np.ndarray.tolist).encode(),
}


def renamed(pattern):
    return {pattern.format(name): matrix for name, matrix in MODEL.items()}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("pattern", ["{}d", "mat{}", "matrix_{}"])
def test_the_matrices_may_have_any_names(read, suffix, pattern):
    names = list(renamed(pattern))
    content = WRITERS[suffix](renamed(pattern) | {"R": 2, "Ts": 0.1})
    with pytest.raises(ValueError, match=f"it holds {', '.join(names)}, R, Ts.*--matrices"):
        read(content, suffix)
    model = read(content, suffix, ", ".join(names))
    assert_is_the_model(model)
    assert (model.R, model.period) == (2, 0.1)


@pytest.mark.parametrize(
    ("variables", "matrices"),
    [
        (renamed("{}d") | {"A": 9, "B": 9, "C": 9}, "Ad,Bd,Cd"),
        (renamed("{}d") | {"D": 1, "Dd": 0}, "ad,bd,cd,dd"),
        ({"plant": renamed("{}d")}, "Ad,Bd,Cd"),
        ({"rig": MODEL | {"A": 9, "D": 1}, "plant": MODEL}, "plant.A,plant.B,plant.C"),
        ({"F": MODEL["A"], "E": MODEL["B"], "H": MODEL["C"]}, "F,E,H"),
    ],
)
def test_the_names_given_choose_among_the_files_matrices(read, variables, matrices):
    assert_is_the_model(read(saved(variables), matrices=matrices))


def test_a_sparse_matrix_in_parts_may_have_any_name(read):
    variables = in_parts(SPARSE["A"], "matrix_A") | {"B": MODEL["B"], "C": MODEL["C"]}
    assert_is_the_model(read(zipped(variables), ".npz", "matrix_A,B,C"))


@pytest.mark.parametrize(
    ("variables", "matrices", "message"),
    [
        (renamed("{}d"), "Ad,Bd", "must give the file's names for A, B, C"),
        (renamed("{}d"), "Ad,Bd,Cx", r"no Cx \(it holds Ad, Bd, Cd\)"),
        (renamed("{}d") | {"Dd": 1}, "Ad,Bd,Cd,Dd", "D .* must be zero"),
        ({"rig": MODEL, "plant": MODEL}, "A,B,C", r"could be rig\.A or plant\.A"),
        ({"rig": MODEL, "plant": MODEL}, None, r"--matrices rig\.A,rig\.B,rig\.C"),
    ],
)
def test_a_wrong_choice_of_matrices_is_explained(read, variables, matrices, message):
    with pytest.raises(ValueError, match=message):
        read(saved(variables), matrices=matrices)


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
        parts = in_parts(model["A"]) | in_parts(sparse.csr_array(model["B"]), "B")
        (tmp_path / "rod.npz").write_bytes(zipped(parts | {"C": model["C"]}))
        options = ["--steps", "3000", "--order", "1", "--out", str(tmp_path)]
        assert main(["simulate", str(tmp_path / "rod.npz"), *options]) == code
    printed = capsys.readouterr()
    assert "states 320" in printed.out
    assert re.search(r"A is unstable.*about 1\.1", printed.err)


def flips(content, bits, start):
    for position in range(start, len(content)):
        for bit in bits:
            flipped = bytearray(content)
            flipped[position] ^= 1 << bit
            yield bytes(flipped)


@pytest.mark.parametrize(
    ("variables", "right", "wrong"),
    [
        (MODEL, struct.pack("<II", DOUBLE, 32), struct.pack("<II", DOUBLE ^ 1, 32)),
        (SPARSE, struct.pack("<iii", 0, 0, 1), struct.pack("<iii", 0, 0, 2**20 + 1)),
        (SPARSE, struct.pack("<iii", 0, 1, 3), struct.pack("<iii", 0, 5, 3)),
    ],
    ids=["a type that crashes SciPy", "a row outside the matrix", "columns out of order"],
)
def test_a_flipped_bit_in_the_structure_of_a_mat_file_is_refused(read, variables, right, wrong):
    with pytest.raises(ValueError, match="damaged"):
        read(saved(variables).replace(right, wrong))


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [(".mat", 124), (".npz", 0)])
def test_a_flipped_bit_never_changes_a_packed_model(read, kept_reader, suffix, start):
    archive = BytesIO()
    np.savez_compressed(archive, **MODEL, R=2)
    content = saved(MODEL | {"R": 2}, do_compression=True)
    for flipped in flips(content if suffix == ".mat" else archive.getvalue(), (0, 6), start):
        with contextlib.suppress(ValueError):
            model = read(flipped, suffix)
            assert_is_the_model(model)
            assert model.R == 2


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}], ids=str)
@pytest.mark.slow
def test_a_file_that_is_cut_short_is_refused(read, kept_reader, options):
    content = saved(SPARSE, **options)
    for length in range(1, len(content)):
        with pytest.raises(ValueError, match=r"damaged|has no"):
            read(content[:length])


def packed_matrix(name, shape):
    """A packed matrix of doubles that states this shape, and has no values to load."""
    parts = [(UINT32, struct.pack("<II", 6, 0)), (INT32, struct.pack("<ii", *shape)), (INT8, name)]
    header = b"".join(element(*part) for part in parts)
    return element(COMPRESSED, zlib.compress(element(ARRAY, header)))


@pytest.mark.parametrize(
    ("shapes", "message"),
    [([(2**14, 2**14)], "2.0 GiB when unpacked"), ([(2**11, 2**11)] * 33, "limit is 1 GiB")],
    ids=["one", "many"],
)
def test_a_mat_file_past_the_limit_is_refused_before_it_is_loaded(read, shapes, message):
    packed = b"".join(packed_matrix(b"x%d" % k, shape) for k, shape in enumerate(shapes))
    with pytest.raises(ValueError, match=message):
        read(saved(MODEL) + matlab_object(b"sys", b"ss") + packed)


def test_what_a_packed_struct_holds_counts_towards_the_limit(read):
    content = saved({"extra": {"field": 1.0}})
    stated = content[128:132] + (2**31).to_bytes(4, "little") + content[136:]
    with pytest.raises(ValueError, match=r"2\.0 GiB when unpacked"):
        read(saved(MODEL) + element(COMPRESSED, zlib.compress(stated)))


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2])
def test_a_npz_file_is_not_unpacked_past_its_stated_size(request, read, method):
    archive = BytesIO()
    with zipfile.ZipFile(archive, "w", method) as file:
        file.writestr("A", bytes(2**25))
        file.getinfo("A").file_size = 64
    request.getfixturevalue("little_memory")
    with pytest.raises(ValueError, match="damaged"):
        read(archive.getvalue(), ".npz")
