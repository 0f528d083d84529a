import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from physmark import (
    Plant,
    Replay,
    ResidualDetector,
    close_loop,
    design,
    monte_carlo,
    simulate,
)

PLANT = Plant.random(4, 2, 2, seed=3, radius=0.8)
RINGING = Plant(
    [[0.6, 0.7, 0], [-0.7, 0.6, 0], [0, 0, 0.3]],
    [[1, 0], [0, 1], [0.5, 1]],
    [[1, 0, 0.2], [0, 1, 0]],
    0.01,
    1,
)
PUBLISHED = close_loop(Plant([[1, 1], [0, 1]], [0, 1], [1, 0], 0.8, 1), state_cost=1, input_cost=1)


def filter_of(plant):
    """Return K and S, by iterating Riccati's equation."""
    A, C, error = plant.A, plant.C, plant.Q
    for _ in range(500):
        S = C @ error @ C.T + plant.R
        K = error @ C.T @ np.linalg.inv(S)
        error = A @ (error - K @ S @ K.T) @ A.T + plant.Q
    return K, S


def response(A, B, C, angles):
    return C @ np.linalg.solve(np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A, B[None])


def test_the_statistic_is_the_papers_formula():
    loop, (K, S) = close_loop(PLANT), filter_of(PLANT)
    A, B, C = PLANT.A, PLANT.B, PLANT.C
    F = (A + B @ loop.feedback_gain) @ (np.eye(4) - K @ C)
    test = ResidualDetector(loop, 5, seed=1)
    run = simulate(loop, test, 230, attack=Replay(200), seed=1)
    pulses = [C @ np.linalg.matrix_power(F, i) @ B for i in range(200)]
    Sigma = sum(H @ test.covariance @ H.T for H in pulses)
    prediction, past, expected = np.zeros(4), np.zeros(4), []
    for y, u, watermark in zip(run.seen, run.control, run.watermark, strict=True):
        z, mu = y - C @ prediction, -C @ past
        expected.append(z @ np.linalg.solve(S, z) - (z - mu) @ np.linalg.solve(S + Sigma, z - mu))
        prediction = A @ (prediction + K @ z) + B @ (u + watermark)
        past = F @ past + B @ watermark
    assert_allclose(run.statistic[150:], expected[150:], atol=1e-6)


@pytest.mark.parametrize("damping", [0, 0.5, 0.9])
def test_no_frequency_or_direction_has_more_echo_for_its_cost(damping):
    """The powers are integrals of the spectrum here, and sums over lags in the library."""
    A, B, C = RINGING.A, RINGING.B, RINGING.C
    (K, S), angles = filter_of(RINGING), np.linspace(-np.pi, np.pi, 1000, endpoint=False)
    to_residual, to_reading = response(A - A @ K @ C, B, C, angles), response(A, B, C, angles)
    echo = to_residual.conj().transpose(0, 2, 1) @ np.linalg.inv(S) @ to_residual
    cost = to_reading.conj().transpose(0, 2, 1) @ to_reading + np.eye(2)
    frequencies = np.linspace(0, np.pi, 500)
    bands = (1 - damping**2) / np.abs(
        1 - damping * np.exp(1j * (frequencies[:, None] - angles))
    ) ** 2
    powers = (np.tensordot(bands, each, 1) for each in (cost, echo))
    ratios = np.linalg.eigvals(np.linalg.solve(*powers)).real.max(axis=1)

    test = ResidualDetector(RINGING, 3, damping=damping, seed=1)
    if damping:
        assert test.frequency == pytest.approx(frequencies[ratios.argmax()], abs=0.01)
    assert (test.frequency > 0.2) == (damping == 0.9)  # a wide band is best centred on zero
    # Under a replay the statistic has the mean 2·tr(ΣS⁻¹). Both margins are over 4 errors.
    run = simulate(RINGING, test, 400_000, attack=Replay(200_000, 200_000), seed=1)
    assert run.statistic[200_000:].mean() / 2 == pytest.approx(3 * ratios.max(), rel=0.03)
    assert run.spend() == pytest.approx(3, rel=0.03)


def test_the_watermark_has_the_autocovariance_of_its_damping_and_frequency():
    plant = Plant(RINGING.A, RINGING.B[:, 0], RINGING.C, 0.01, 1)
    test = ResidualDetector(plant, 1, damping=0.8, seed=1)
    watermark, lags = simulate(plant, test, 200_000, seed=1).watermark[:, 0], np.arange(6)
    measured = [watermark[lag:] @ watermark[: len(watermark) - lag] / 200_000 for lag in lags]
    expected = 0.8**lags * np.cos(test.frequency * lags)
    assert_allclose(measured / test.covariance[0], expected, atol=0.025)  # 5 errors


@pytest.mark.parametrize(
    "system",
    [
        PLANT,
        close_loop(PLANT, np.eye(4) + 0.5),
        close_loop(PLANT, stack_control=True),
        close_loop(Plant([[1.5, 1], [0, 1.3]], [0, 1], [1, 0], Q=1, R=0.1)),
    ],
    ids=["plant", "loop", "with the control", "a controller that is unstable on its own"],
)
@pytest.mark.parametrize("damping", [0, 0.7])
def test_the_false_alarms_and_the_cost_are_as_asked(system, damping):
    test = ResidualDetector(system, 5, damping=damping)
    study = monte_carlo(system, test, 1000, attack=Replay(999), runs=100, seed=1, progress=False)
    assert study.threshold == test.threshold(0.05)
    assert study.own_false_alarm_rate.value == pytest.approx(0.05, abs=0.004)  # 4 errors
    assert study.spend.value == pytest.approx(5, rel=0.04)


def test_a_control_that_is_read_changes_no_statistic():
    loops = close_loop(PLANT), close_loop(PLANT, stack_control=True)
    plain, stacked = (
        simulate(loop, ResidualDetector(loop, 5, seed=1), 300, attack=Replay(200), seed=1)
        for loop in loops
    )
    assert_allclose(stacked.statistic[150:], plain.statistic[150:], atol=1e-6)


@pytest.mark.parametrize("damping", [0, 0.6])
def test_a_sparse_plant_gets_the_design_of_its_dense_form(damping):
    small, idle = RINGING, 400
    A = sparse.block_diag([small.A, 0.1 * sparse.identity(idle)])
    large = Plant(
        A, np.pad(small.B, ((0, idle), (0, 0))), np.pad(small.C, ((0, 0), (0, idle))), 0.01, 1
    )
    assert sparse.issparse(large.A)
    ours, expected = (
        ResidualDetector(plant, 2, cost=np.eye(4) + 0.3, damping=damping)
        for plant in (large, small)
    )
    assert ours.frequency == pytest.approx(expected.frequency, abs=1e-4)
    assert_allclose(ours.covariance, expected.covariance, rtol=1e-3)
    assert ours.threshold(0.01) == pytest.approx(expected.threshold(0.01), rel=1e-4)


def test_the_units_of_the_inputs_do_not_matter():
    units = np.array([1e-5, 1e4])
    scaled = Plant(RINGING.A, RINGING.B * units, RINGING.C, 0.01, 1)
    ours = ResidualDetector(scaled, 2, cost=np.diag([1, 1, *units**2]), damping=0.6)
    expected = ResidualDetector(RINGING, 2, damping=0.6)
    assert_allclose(ours.covariance * np.outer(units, units), expected.covariance, atol=1e-5)


def test_the_published_detection_rates_and_the_jump_that_shortens_the_delays():
    assert design(PUBLISHED, 10).base_cost == pytest.approx(23.1, abs=0.05)
    tests = [ResidualDetector(PUBLISHED, 10, damping=damping) for damping in (0, 0.6)]
    settings = {"runs": 2000, "false_alarm_rate": 0.02, "seed": 1, "progress": False}
    sweep = monte_carlo(PUBLISHED, tests, 250, attack=Replay(100), **settings)
    for study, rate, delay in zip(sweep, (0.123, 0.173), (6.27, 5.82), strict=True):
        rates = study.detection_rate().y
        assert rates[120:200].mean() == pytest.approx(rate, abs=0.01)  # over 6 errors
        assert rates[100] == pytest.approx(0.28, abs=0.06)
        assert study.spend.value == pytest.approx(10, rel=0.02)
        # The published delay lies between the two ways to count. An error is 0.17 steps.
        assert study.mean_delay.value - 1 / 2 == pytest.approx(delay, abs=0.9)


def test_a_bad_reading_spoils_one_statistic_and_no_watermark():
    test, statistics = ResidualDetector(PLANT, 5, damping=0.5), []
    for y in ([1, 2], [np.nan, 2], [1, 2], [1e200, 0], [1, 2]):
        assert np.isfinite(test.step(y)).all()
        statistics.append(test.statistic)
    assert_array_equal(np.isnan(statistics), [0, 1, 0, 1, 0])
    assert (test.steps, test.skipped) == (5, 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ResidualDetector(PLANT, 1, damping=1), "damping is 1, but must be from 0"),
        (lambda: ResidualDetector(PLANT, 1, damping=-0.1), "damping"),
        (lambda: ResidualDetector(PLANT, -1), "budget is -1"),
        (lambda: ResidualDetector(Plant(0.5, 0, 1, 1, 1), 1), "No input .* reaches a sensor"),
        (
            lambda: ResidualDetector(Plant.random(2, 1, 50, seed=1), 1, damping=0.999),
            "must be lower for a plant with 50 inputs",
        ),
        (
            lambda: ResidualDetector(
                close_loop(Plant([[1.5, 1], [0, 1.3]], [0, 1], [1, 0], 1, 0.1), stack_control=True),
                1,
            ),
            "unstable on its own",
        ),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
