import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm
from scipy.optimize import brentq, lsq_linear

from nmpc_ros import InputError, Integrator, Model, MovingHorizonEstimator, Status, symbols

x, v, u, mass, wind, bias = symbols("x v u mass wind bias")
A, B = np.array([[1.0, 0.1], [-0.2, 0.9]]), np.array([0.0, 0.1])
C, D = np.array([[1.0, 0.0], [1.0, 2.0]]), np.array([0.0, 0.5])
Q, R = np.array([[2e-3, 1e-3], [1e-3, 4e-3]]), np.array([[0.02, -0.01], [-0.01, 0.05]])
STATES = ca.vertcat(x, v)
STEPPED = Model(STATES, u, A @ STATES + B * u, discrete=True)
SWING = Model([x, v], u, [v, (u + wind - 0.2 * v) / mass - 9.81 * ca.sin(x)])


class Kalman:
    def __init__(self, mean, covariance):
        self.mean, self.covariance = np.array(mean, float), np.array(covariance, float)

    def predict(self, F, push, noise):
        self.mean, self.covariance = F @ self.mean + push, F @ self.covariance @ F.T + noise

    def correct(self, H, measured, noise):
        seen = ~np.isnan(measured)
        H, noise = H[seen], noise[seen][:, seen]
        gain = self.covariance @ H.T @ np.linalg.inv(H @ self.covariance @ H.T + noise)
        self.mean = self.mean + gain @ (measured[seen] - H @ self.mean)
        self.covariance = self.covariance - gain @ H @ self.covariance


def assert_agree(estimator, estimate, kalman):
    assert estimate.status is Status.CONVERGED
    np.testing.assert_allclose(
        [*estimate.state, *estimate.unknowns.values()], kalman.mean, atol=1e-6
    )
    np.testing.assert_allclose(estimator.covariance(), kalman.covariance, atol=1e-8)


def stepped(**options):
    defaults = {"window": 5, "measurement_noise": R, "process_noise": Q}
    return MovingHorizonEstimator(STEPPED, C @ STATES + D * u, **defaults | options)


@pytest.mark.parametrize(
    ("window", "process", "spread"),
    [(1, Q, [1, 2]), (8, Q, [1, 2]), (8, 0 * Q, [1, 2]), (8, np.diag([0, 0.01]), [0, 0])],
    ids=["one sample", "eight", "an exact model", "a known start"],
)
def test_it_is_a_kalman_filter_on_a_linear_model_with_gaps(window, process, spread):
    estimator = stepped(
        window=window, process_noise=process, initial_state=1, initial_spread=spread
    )
    kalman, random = Kalman([1, 1], np.diag(spread) ** 2), np.random.default_rng(0)
    for sample in range(600):
        push, measured = random.normal(), random.normal(size=2)
        measured[random.random(2) < 0.3] = np.nan
        if sample:
            kalman.predict(A, B * push, process)
        kalman.correct(C, measured - D * push, R)
        assert_agree(estimator, estimator.update(measured, push), kalman)
        assert len(estimator.states) == min(sample + 1, window)


@pytest.mark.parametrize("integrator", [Integrator(substeps=8), "gauss"], ids=["rk4", "gauss"])
def test_it_is_one_with_uneven_steps_a_drifting_unknown_and_new_noise(integrator):
    model = Model([x, v], u, [v, u + wind + bias - x])
    estimator = MovingHorizonEstimator(
        model, [x], window=6, measurement_noise=0.1, process_noise=[0.1, 0.3],
        integrator=integrator, parameters=wind,
        unknowns=bias, unknown_guess=0.5, unknown_spread=2, unknown_drift=0.2,
    )  # fmt: skip
    kalman, random = Kalman([0, 0, 0.5], np.diag([1, 1, 4])), np.random.default_rng(1)
    rates = np.block(
        [[np.array([[0, 1, 0], [-1, 0, 1], [0, 0, 0]]), np.eye(3)], [np.zeros((3, 6))]]
    )
    noise, process = 0.1, [0.1, 0.3]
    for sample in range(100):
        if sample == 50:
            noise, process = 0.3, [0, 1]
            estimator.set_noise(measurement_noise=noise, process_noise=process)
        (push, gust, measured), step = random.normal(size=3), random.choice([0, 0.03, 0.1, 0.2])
        if sample and step:
            F, held = np.hsplit(expm(rates * step)[:3], 2)
            density = block_diag(np.diag(process), 0.2) ** 2
            kalman.predict(F, held[:, 1] * (push + gust), held @ density @ held.T / step)
        kalman.correct(np.eye(1, 3), np.array([measured]), np.eye(1) * noise**2)
        estimate = estimator.update(measured, push, step=step, parameters=gust)
        assert_agree(estimator, estimate, kalman)


def swing(**options):
    defaults = {"window": 15, "step": 0.05, "measurement_noise": 0.01, "process_noise": [0, 0.02]}
    defaults |= {"unknowns": mass, "unknown_guess": 1, "unknown_spread": 1, "parameters": wind}
    tip = [ca.sin(x), -ca.cos(x)]
    return MovingHorizonEstimator(SWING, tip, **defaults | {"constraints": mass >= 0.2} | options)


def swing_samples(count, true_mass=2.5):
    state, random = np.array([1.0, 0.0]), np.random.default_rng(2)
    for sample in range(count):
        torque = 6 * np.sin(0.07 * sample)

        def rates(_, s, torque=torque):
            return s[1], (torque + 0.3 - 0.2 * s[1]) / true_mass - 9.81 * np.sin(s[0])

        state = solve_ivp(rates, (0, 0.05), state, rtol=1e-9, atol=1e-9).y[:, -1]
        tip = np.array([np.sin(state[0]), -np.cos(state[0])])
        yield state, tip + 0.01 * random.normal(size=2), torque


def test_it_finds_a_wrong_mass_and_a_speed_that_is_not_measured():
    estimator = swing()
    for state, tip, torque in swing_samples(200):
        estimate = estimator.update(tip, torque, parameters=0.3)
        assert estimate.status is Status.CONVERGED
        error = estimate.state - state
    assert np.abs(error).max() < 0.03
    deviation = np.sqrt(estimator.covariance()[2, 2])
    assert abs(estimate.unknowns["mass"] - 2.5) < 3 * deviation < 0.05


def test_a_limit_on_an_unknown_holds_against_the_data():
    estimator = swing(constraints=[mass >= 0.2, mass <= 2], process_noise=[0, 0.5])
    estimates = [estimator.update(tip, push, parameters=0.3) for _, tip, push in swing_samples(100)]
    assert {estimate.status for estimate in estimates} == {Status.CONVERGED}
    assert max(estimate.unknowns["mass"] for estimate in estimates) < 2 + 1e-6
    assert estimates[-1].unknowns["mass"] == pytest.approx(2, abs=1e-6)


def test_limits_on_states_give_the_bounded_least_squares_fit():
    estimator = MovingHorizonEstimator(
        Model(x, u, x + u, discrete=True), x, window=12, measurement_noise=0.5, process_noise=0.2,
        constraints=[x >= 0, x <= 0.6],
    )  # fmt: skip
    levels = np.sin(0.5 * np.arange(60) - 1)
    for count, level in enumerate(levels, start=1):
        assert estimator.update(level, 0).status is Status.CONVERGED
        assert -1e-6 < estimator.states.min() <= estimator.states.max() < 0.6 + 1e-6
        if count <= 12:
            rows = np.vstack([np.eye(1, count), np.diff(np.eye(count), axis=0) / 0.2])
            rows = np.vstack([rows, np.eye(count) / 0.5])
            wanted = np.append(np.zeros(count), levels[:count] / 0.5)
            fit = lsq_linear(rows, wanted, (0, 0.6), "bvls").x
            np.testing.assert_allclose(estimator.states[:, 0], fit, atol=1e-5)


def test_an_algebraic_variable_is_measured_like_its_closed_form():
    (current,) = symbols("current")
    implicit = Model(v, u, current - 0.1 * v, algebraic=current, equations=ca.sinh(current) + v - u)
    solved = ca.asinh(u - v)
    options = {"window": 4, "step": 0.1, "measurement_noise": 0.05, "process_noise": 0.1}
    first = MovingHorizonEstimator(implicit, current, **options)
    second = MovingHorizonEstimator(Model(v, u, solved - 0.1 * v), solved, **options)
    for sample in range(30):
        voltage = np.cos(sample)
        measured = brentq(lambda i, push=voltage - 0.03 * sample: np.sinh(i) - push, -9, 9)
        ours, wanted = (each.update(measured, voltage) for each in (first, second))
        assert ours.status is Status.CONVERGED
        assert ours.state == pytest.approx(wanted.state, abs=1e-5)
    assert first.covariance() == pytest.approx(second.covariance(), rel=1e-4)


def test_a_sample_that_breaks_the_solve_counts_as_missing():
    estimator, spared = swing(), swing()
    for sample, (_, tip, torque) in enumerate(swing_samples(50)):
        absurd, missing = ([1e200, 0], [np.nan] * 2) if sample == 20 else (tip, tip)
        estimate = estimator.update(absurd, torque, parameters=0.3)
        assert estimate.status.succeeded == (sample != 20)
        wanted = spared.update(missing, torque, parameters=0.3)
        assert estimate.state == pytest.approx(wanted.state, abs=1e-4)


def test_it_starts_afresh_after_an_interval_that_cannot_be_integrated():
    model = Model(x, u, ca.sqrt(u) - x)
    estimator = MovingHorizonEstimator(
        model, x, window=4, step=0.1, measurement_noise=0.01, process_noise=0.1
    )
    estimates = [estimator.update(2, -1 if sample == 6 else 4) for sample in range(14)]
    assert [i for i, each in enumerate(estimates) if not each.status.succeeded] == [6]
    assert [each.state[0] for each in estimates] == pytest.approx([2] * 14, abs=1e-3)


def test_a_reset_forgets_everything():
    estimator, runs = swing(), []
    for _ in range(2):
        samples = swing_samples(25)
        runs.append([estimator.update(tip, push, parameters=0).state for _, tip, push in samples])
        estimator.reset()
    np.testing.assert_allclose(*runs, atol=1e-9)
    estimator.reset([0.4, 2], spread=0)
    assert estimator.update([0, -1], 0, parameters=0).state == pytest.approx([0.4, 2])


def twice(estimator, **keywords):
    for _ in range(2):
        estimator.update([0, 0], 0, **keywords)


def with_a_changed_model():
    model = Model(x, u, u)
    estimator = MovingHorizonEstimator(model, x, window=2, measurement_noise=1, process_noise=1)
    model.dynamics = -u
    estimator.update(0, 0)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: stepped(window=0), "window must be a whole number"),
        (lambda: stepped(measurement_noise=[1, 0]), "some noise of its own"),
        (lambda: stepped(measurement_noise=np.ones((2, 2))), "some noise of its own"),
        (lambda: stepped(measurement_noise=None), "must be"),
        (lambda: stepped(process_noise=[1, 2, 3]), r"2 numbers \(x, v\)"),
        (lambda: stepped(process_noise=-1), "not be negative"),
        (lambda: stepped(process_noise=[[1, 2], [2, 1]]), "semidefinite"),
        (lambda: stepped(initial_spread=np.eye(3)), "covariance of 2 by 2"),
        (lambda: stepped(constraints=x), "must be comparisons"),
        (lambda: stepped(constraints=x <= mass), "cannot use mass"),
        (lambda: stepped(tolerence=1), "Did you mean 'tolerance'"),
        (lambda: swing(parameters=None), "no value for the symbols wind"),
        (lambda: swing(unknown_spread=None), "go together"),
        (lambda: swing(unknowns=x), "distinct"),
        (lambda: stepped().update(1, 0), "needs 2 numbers"),
        (lambda: stepped().update([1, np.inf], 0), "finite or NaN"),
        (lambda: stepped().update([1, 1], np.nan), "inputs must be finite"),
        (lambda: twice(stepped(), step=0.3), "its own step"),
        (lambda: twice(swing()), r"parameters needs 1 numbers \(wind\)"),
        (lambda: twice(swing(step=None), parameters=0), "time between samples"),
        (lambda: twice(swing(), parameters=0, step=-1), "zero or more"),
        (with_a_changed_model, "make a new estimator"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
