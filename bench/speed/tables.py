"""Markdown tables of the speed suite's results.

Each function takes {module: {benchmark: figures}}. The first module has every benchmark; the
second, if there is one, has physmark's own steps only.
"""

from importlib.metadata import version

from bench.markdown_tables import table
from bench.speed.test_runs import LARGE_SIZES
from bench.speed.test_steps import GUARD_LIMITS, GUARD_SIZES, LEARNER_SIZES

MODULE_NAMES = {"avx2": "AVX2", "portable": "portable"}

STAGES = {
    "reading": "Gate, correlations and 𝒲",
    "hankel": "Hankel least squares",
    "roots": "Roots",
    "residues": "Vandermonde fit",
    "matrices": "𝒫 and 𝒳",
    "eigenvector": "Top eigenvector",
    "statistic": "Statistic, with its two factorizations",
    "watermark": "Watermark and response filter",
}

# Multiply-adds at n = m = p, as multiples of n³ and n⁴, not counting those spent on padding.
STAGE_WORK = {"hankel": (2, 2.5), "residues": (8, 3), "matrices": (1, 4)}


def micro(seconds):
    """Microseconds, to three digits."""
    return f"{float(f'{seconds * 1e6:.3g}'):,g}"


def first(results):
    return next(iter(results.values()))


def machine(results):
    info = first(results)["machine"]
    cpu = info["cpu"]
    return (
        f"{cpu['brand_raw']}, {cpu['count']} cores; {info['system']}; "
        f"Python {info['python_version']}, NumPy {version('numpy')}, Numba {version('numba')}."
    )


def learner(results):
    rows = []
    for size in LEARNER_SIZES:
        peers = [first(results)[f"learner[{size}-{peer}]"]["mean"] for peer in ("numpy", "numba")]
        for module, figures in results.items():
            step = figures[f"learner[{size}-physmark]"]["mean"]
            times = [step, figures[f"learner_in_cpp[{size}]"]["mean"], *peers]
            ratios = [f"{peers[0] / step:.0f}×", f"{peers[1] / step:.1f}×"]
            rows.append([size, MODULE_NAMES[module], *map(micro, times), *ratios])
    header = ["n = m = p", "Module", "From Python, µs", "From C++, µs", "NumPy, µs", "Numba, µs"]
    return table([*header, "Against NumPy", "Against Numba"], rows)


def stages(results):
    header = ["Stage, µs"]
    columns = []
    for module, figures in results.items():
        for size in LEARNER_SIZES:
            header.append(f"{MODULE_NAMES[module]}, {size}")
            columns.append(figures[f"learner_in_cpp[{size}]"]["stages"])
    rows = [
        [label, *(f"{column[stage] * 1e6:.2f}" for column in columns)]
        for stage, label in STAGES.items()
    ]
    return table(header, rows)


def peak(results):
    size = max(LEARNER_SIZES)
    rows = []
    for module, figures in results.items():
        measured = figures[f"learner_in_cpp[{size}]"]
        stage = max(STAGE_WORK, key=measured["stages"].get)
        cubic, quartic = STAGE_WORK[stage]
        rate = (cubic * size**3 + quartic * size**4) / measured["stages"][stage]
        rates = [f"{2e-9 * value:.1f}" for value in (rate, measured["peak"])]
        rows.append([MODULE_NAMES[module], STAGES[stage], *rates, f"{rate / measured['peak']:.0%}"])
    return table(["Module", f"Heaviest stage at {size}", "GFLOP/s", "Peak, GFLOP/s", "Share"], rows)


def guard(results):
    yardsticks = {"2x2": ("empty_call", "an empty call"), "22x12": ("dsyr", "`dsyr`")}
    rows = []
    for size in GUARD_SIZES:
        benchmark, label = yardsticks[size]
        yardstick = first(results)[benchmark]["mean"]
        for limit in GUARD_LIMITS:
            for module, figures in results.items():
                measured = figures[f"guard[{size}-{limit}]"]
                python, cpp = measured["python"], measured["cpp"]
                rows.append(
                    [
                        size.replace("x", " × "),
                        f"`{limit}`",
                        MODULE_NAMES[module],
                        micro(measured["mean"]),
                        f"{measured['mean'] / yardstick:.2f}× {label} ({micro(yardstick)} µs)",
                        f"{python['worst'] / python['mean']:.1f}",
                        micro(cpp["mean"]),
                        f"{cpp['worst'] / cpp['mean']:.1f}",
                    ]
                )
    header = ["Outputs × inputs", "Limit", "Module", "From Python, µs", "That is", "Worst / mean"]
    return table([*header, "From C++, µs", "Worst / mean"], rows)


def long_run(results):
    core, peer = first(results)["long_run"], first(results)["long_run_in_numpy"]
    rows = [
        [
            f"{mark['steps']:,}",
            f"{mark['markov_error']:.2%}",
            f"{mark['noise_error']:.2%}",
            f"{mark['efficiency']:.4f}",
            f"{mark['memory'] / 1e6:.1f}",
        ]
        for mark in core["marks"]
    ]
    return (
        f"`simulate` takes {micro(core['mean'])} µs a step and the NumPy loop "
        f"{micro(peer['mean'])} µs: {peer['mean'] / core['mean']:.0f}× the rate.\n\n"
    ) + table(["Steps", "Error of H", "Error of 𝒲", "Efficiency", "Process memory, MB"], rows)


def large_plant(results):
    rows = []
    for width, order in LARGE_SIZES:
        measured = first(results)[f"large_plant[{width}-{order}]"]
        size = order * width**2
        rows.append(
            [
                width,
                order,
                micro(measured["step"]),
                f"{1e9 * measured['step'] / (size * (order + 2 * width)):.2f}",
                f"{measured['memory'] / 1e6:.1f}",
                f"{measured['memory'] / size:.0f}",
            ]
        )
    header = ["m = p", "Order n", "Step, µs", "ns / nmp(n + m + p)", "Memory, MB", "Bytes / nmp"]
    whole = micro(first(results)["large_simulation"]["mean"])
    return (
        f"{table(header, rows)}\n\nWith the plant, `simulate` takes {whole} µs a step at 50 and 20."
    )


def threads(results):
    one, two = (first(results)[f"monte_carlo[{workers}]"]["least"] for workers in (1, 2))
    return f"One thread takes {one:.2f} s and two take {two:.2f} s: {one / two:.2f}× the rate."


TABLES = {
    make.__name__: make
    for make in (machine, learner, stages, peak, guard, long_run, large_plant, threads)
}
