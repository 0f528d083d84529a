"""`Plant.from_system` on polynomials and on zeros and poles, against SciPy and closed forms."""

from itertools import accumulate

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

from physmark import Plant, close_loop, design, simulate

# Two lightly damped modes with their antiresonances, and a lag.
NUMERATOR = np.polymul([1, 0.04, 1], [1 / 2**2, 0.02, 1])
DENOMINATOR = np.polymul([5, 1], np.polymul([1 / 1.2**2, 0.04 / 1.2, 1], [1 / 2.5**2, 0.016, 1]))
CLOSE_POLES = np.linspace(0.9, 0.99, 10)


def pulse_response(plant, steps=30):
    """Return the Markov parameters, as steps × outputs × inputs."""
    states = accumulate(range(steps - 1), lambda state, _: plant.A @ state, initial=plant.B)
    return plant.C @ np.array(list(states))


def sped_up(polynomial, speed):
    """Put s / speed for s."""
    return np.asarray(polynomial) / float(speed) ** np.arange(len(polynomial))[::-1]


def as_polynomials(numerator, denominator, speed):
    return control.tf(sped_up(numerator, speed), sped_up(denominator, speed))


def as_roots(numerator, denominator, speed):
    gain = sped_up(numerator, speed)[0] / sped_up(denominator, speed)[0]
    return signal.lti(np.roots(numerator) * speed, np.roots(denominator) * speed, gain)


def sampled_response(numerator, denominator, dt, steps=30):
    time = dt * np.arange(steps + 1)
    return np.diff(signal.step((numerator, denominator), T=time)[1])


def filtered_pulse(zeros, poles, gain, steps):
    """Pass a pulse through one first-order filter after another."""
    response = gain * signal.unit_impulse(steps + 1, dtype=complex)
    for index, pole in enumerate(poles):
        numerator = [1, -zeros[index]] if index < len(zeros) else [0, 1]
        response = signal.lfilter(numerator, [1, -pole], response)
    return response.real[1:]


@pytest.mark.parametrize("form", [as_polynomials, as_roots])
@pytest.mark.parametrize("gain", [1e-30, 1, 1e30])
@pytest.mark.parametrize("speed", [1e-9, 1, 1e4, 1e12])
def test_the_response_does_not_depend_on_the_units(speed, gain, form):
    plant = Plant.from_system(form(gain * NUMERATOR, DENOMINATOR, speed), 1, 1, dt=0.5 / speed)
    response = pulse_response(plant).ravel() / gain
    assert_allclose(response[:4], [0.190, 0.074, -0.002, 0.030], atol=1e-3)
    assert_allclose(response, sampled_response(NUMERATOR, DENOMINATOR, 0.5), atol=1e-12)


def test_each_output_of_a_fast_scipy_system_is_kept():
    numerators = [NUMERATOR, 2 * NUMERATOR[::-1]]
    system = signal.lti([sped_up(row, 1e4) for row in numerators], sped_up(DENOMINATOR, 1e4))
    plant = Plant.from_system(system, 1, 1, dt=0.5e-4)
    expected = [sampled_response(row, DENOMINATOR, 0.5) for row in numerators]
    assert plant.n_states == 5
    assert_allclose(pulse_response(plant)[:, :, 0].T, expected, atol=1e-12)


@pytest.mark.parametrize("form", [as_polynomials, as_roots])
@pytest.mark.parametrize("gain", [1e-30, 1])
@pytest.mark.parametrize(("speed", "dt"), [(1e-6, 1e5), (1e4, 1e-5), (1e9, 1e-10), (1e9, 1)])
def test_feedthrough_is_refused_in_any_units(speed, dt, gain, form):
    system = form(gain * np.polymul(NUMERATOR, [1, 1]), DENOMINATOR, speed)
    with pytest.raises(ValueError, match="D has an entry"):
        Plant.from_system(system, 1, 1, dt=dt)


def test_feedthrough_that_is_rounding_error_is_dropped():
    plant = Plant.from_system(control.tf([1e-16, 2], [1, -0.5], True), 1, 1)
    assert_allclose(pulse_response(plant).ravel(), 2 * 0.5 ** np.arange(30))


@pytest.mark.parametrize("form", [as_polynomials, as_roots])
@pytest.mark.parametrize("speed", [1e-6, 0.1, 1, 100, 1e8])
def test_one_variance_is_noise_at_the_input(speed, form):
    plant = Plant.from_system(form([1], [1, 1, 1], speed), 0.01, 0.01, dt=0.1 / speed)
    energy = np.sum(sampled_response([1], [1, 1, 1], 0.1, steps=500) ** 2)
    assert design(plant, 1).noise_covariance.item() == pytest.approx(0.01 * energy + 0.01)


@pytest.mark.parametrize("Q", [[[2, 1], [1, 3]], [2, 3], 2, 0])
def test_a_transfer_matrix_takes_a_covariance_of_its_inputs(Q):
    plant = Plant.from_system(control.tf([[[1], [2]]], [[[1, -0.5], [1, 0.2]]], True), Q, 1)
    noise = Q if np.ndim(Q) == 2 else Q * np.eye(2)
    energy = [[1 / (1 - 0.25), 2 / (1 + 0.1)], [2 / (1 + 0.1), 4 / (1 - 0.04)]]
    assert design(plant, 1).noise_covariance.item() == pytest.approx(
        np.sum(noise * np.array(energy)) + 1
    )


@pytest.mark.parametrize("form", [as_polynomials, as_roots])
def test_a_covariance_of_the_states_is_refused_for_a_transfer_function(form):
    with pytest.raises(ValueError, match=r"noise at its 1 input\. For noise on the states"):
        Plant.from_system(form([1, 4], [2, 6, 4], 1), [0.1, 0.2], 1, dt=0.3)


def test_one_variance_is_still_on_each_state_of_a_state_space_system():
    system = control.ss(np.diag([0.5, 0.2]), [1, 2], [1, 1], 0, True)
    assert_array_equal(Plant.from_system(system, 3, 1).Q, 3 * np.eye(2))


def less_one_zero(zeros, poles, gain):
    return zeros[1:], poles, gain


@pytest.mark.parametrize(
    ("zeros", "poles", "gain"),
    [
        pytest.param([], CLOSE_POLES, 1, id="close"),
        pytest.param([], CLOSE_POLES, 1e8, id="close, with a huge gain"),
        pytest.param([0.95], [0.96] * 12, 1e-15, id="repeated"),
        pytest.param([0.3], [0.9 + 0.1j, 0.9 - 0.1j] * 5, 1e-8, id="repeated pairs"),
        pytest.param([0.5j, -0.5j, 1 + 1j, 1 - 1j], [0.9, 0.8, 0, 0, -0.5], 2, id="complex zeros"),
        pytest.param(*less_one_zero(*signal.cheby1(12, 1, 0.05, output="zpk")), id="low pass"),
        pytest.param(
            *less_one_zero(*signal.butter(8, [0.1, 0.15], "band", output="zpk")), id="band"
        ),
    ],
)
def test_zeros_and_poles_keep_their_places(zeros, poles, gain):
    plant = Plant.from_system(signal.dlti(zeros, poles, gain, dt=1), 0.01, 0.01)
    expected = filtered_pulse(zeros, poles, gain, 10_000)
    size = np.abs(expected).max()
    assert_allclose(pulse_response(plant, 300).ravel(), expected[:300], atol=1e-10 * size)
    variance = design(plant, 1).noise_covariance.item()
    assert variance == pytest.approx(0.01 * expected @ expected + 0.01)

    loop = close_loop(plant)
    readings = simulate(loop, None, 50_000, seed=1).readings
    assert readings.var() == pytest.approx(design(loop, 1).noise_covariance.item(), rel=0.15)


@pytest.mark.parametrize(("order", "step"), [(8, 0.1), (60, 0.02)])
def test_a_repeated_lag_has_the_gamma_distribution_for_its_step_response(order, step):
    system = signal.lti([], [-100] * order, 100.0**order)
    plant = Plant.from_system(system, 1, 1, dt=step / 100)
    time = step * np.arange(1, 4001)
    expected = stats.gamma.cdf(time, order)
    assert_allclose(pulse_response(plant, 4000).ravel().cumsum(), expected, atol=1e-10)


def test_a_polynomial_that_holds_a_repeated_pole_exactly_keeps_it():
    plant = Plant.from_system(control.tf(1, np.poly([0.875] * 12), True), 1, 1)
    assert_allclose(linalg.eigvals(plant.A), 0.875)


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        (signal.firwin(100, 0.1), signal.unit_impulse(101)),
        ([1], np.r_[1, np.zeros(99), -0.5]),
        ([1, 0.5], np.r_[np.poly([0.95, 0.9]), np.zeros(60)]),
    ],
    ids=["moving average", "comb", "dead time"],
)
def test_a_long_polynomial_gives_its_difference_equation(numerator, denominator):
    plant = Plant.from_system(control.tf(numerator, denominator, True), 1, 1)
    delayed = np.r_[np.zeros(len(denominator) - len(numerator)), numerator]
    expected = signal.lfilter(delayed, denominator, signal.unit_impulse(251))[1:]
    assert_allclose(pulse_response(plant, 250).ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("speed", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_a_transfer_matrix_gets_back_the_order_of_its_unstable_model(seed, speed):
    generator = np.random.default_rng(seed)
    A, B, C = (generator.standard_normal(shape) for shape in [(6, 6), (6, 3), (2, 6)])
    A -= (linalg.eigvals(A).real.max() - 0.2) * np.eye(6)
    model = A, B, C, np.zeros((2, 3))
    columns = [signal.ss2tf(*model, input=column) for column in range(3)]
    system = control.tf(
        [[sped_up(numerators[row], speed) for numerators, _ in columns] for row in range(2)],
        [[sped_up(denominator, speed) for _, denominator in columns]] * 2,
    )
    plant = Plant.from_system(system, 1, 1, dt=0.1 / speed)
    expected = Plant(*signal.cont2discrete(model, 0.1)[:3], 1, 1)
    assert plant.n_states == 6
    assert_allclose(pulse_response(plant), pulse_response(expected), atol=1e-9)
    loop = close_loop(plant)
    assert np.abs(linalg.eigvals(plant.A + plant.B @ loop.feedback_gain)).max() < 1


@pytest.mark.parametrize("dt", [1e-3, 1, 1e3])
def test_each_entry_of_a_transfer_matrix_keeps_its_gain_whatever_its_size_and_speed(dt):
    gains = np.outer([1e-12, 1e9], [1e10, 1e-8]) * [[1, 2], [3, -4]]
    lags = [[(1e3, 1), (1e3, 1e-3)], [(2e3, 3e3, 1), (4e3, 1e3)]]
    denominators = [[np.poly(-1 / np.array(t)) * np.prod(t) for t in row] for row in lags]
    plant = Plant.from_system(control.tf(gains[:, :, None].tolist(), denominators), 1, 1, dt=dt)
    steady = plant.C @ np.linalg.solve(np.eye(plant.n_states) - plant.A, plant.B)
    assert_allclose(steady, gains, rtol=1e-6)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (signal.lti([], [-1 + 1j, -1 - 2j], 1), "complex pole without its conjugate"),
        (signal.lti([1j], [-1, -2], 1), "complex zero without its conjugate"),
        (signal.lti([], [np.nan], 1), "NaN"),
        (signal.lti([-1, -2], [-3], 1), "Improper"),
        (signal.lti([], -np.ones(5001), 1), "number of states"),
        (control.tf(1, [1e-300, 1, 1e300]), "beyond a double's range"),
        (control.tf([0], [1, 1], 0), "zero from every input"),
        (control.tf([[[1], [1, 0]]], [[[1, 1], [1, 2]]]), "D has an entry of size 1"),
    ],
)
def test_an_unusable_transfer_function_is_explained(system, message):
    with pytest.raises(ValueError, match=message):
        Plant.from_system(system, 1, 1, dt=0.1)
