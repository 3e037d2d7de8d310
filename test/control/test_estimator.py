import numpy as np
from support import base

from nmpc_ros import Integrator
from nmpc_ros.control.estimator import Estimator
from nmpc_ros.control.scenario.simulator_settings import Noise, SimulatorSettings
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.summit import Summit
from nmpc_ros.tools.sim.simulator import Simulator

_SUMMIT = Summit()


def estimator():
    robot = Summit()
    robot.build(10, 0.1, Integrator("radau"))
    robot.tune(robot.default_tuning)
    return Estimator(robot)


def feed(ekf, odometry):
    ekf.update(odometry.stamp, _SUMMIT.measure(odometry))


def drive(steering, delay, seconds):
    """Rows of the truth, the estimate, and the prediction made `delay` earlier for that time."""
    settings = SimulatorSettings(delay=delay, noise=Noise(0.02, 0.02, 0.05), start=(0, 0, 3))
    simulator, ekf, rows = Simulator(settings, 0.0), estimator(), []
    for tick in range(round(50 * seconds)):
        now = tick / 50
        truth = simulator.advance(now)
        feed(ekf, simulator.sense(truth))
        rows.append([Summit().state_of(truth, None), ekf.state.copy(), ekf.predict(now + delay)])
        if tick % 5 == 0:
            command = np.array([1.2, steering(now)])
            simulator.send(now, command)
            ekf.record(now + delay, command)
    truth, estimate, prediction = np.array(rows).transpose(1, 0, 2)
    truth[:, 1] = np.unwrap(truth[:, 1])
    lag = round(50 * delay)
    return truth[lag:], estimate[lag:], prediction[: len(rows) - lag]


def rms(errors):
    return np.sqrt((errors**2).mean(axis=0))


def test_slip_is_estimated_and_noise_is_reduced():
    truth, estimate, _ = drive(lambda t: 0.12 * np.sin(2 * t), 0.0, 8)
    assert rms(truth[:, 0]) > 0.03
    assert (rms(estimate - truth) < [0.003, 0.01, 0.04, 0.013, 0.013]).all()


def test_the_prediction_replays_the_commands_in_flight():
    truth, _, prediction = drive(lambda t: 0.12 * np.sign(np.sin(5 * t)), 0.3, 8)
    assert (rms(prediction - truth) < [0.003, 0.012, 0.01, 0.015, 0.015]).all()


def test_yaw_stays_unwrapped_through_several_laps():
    truth, estimate, _ = drive(lambda t: 0.12, 0.0, 20)
    assert truth[-1, 1] > 3 + 4 * np.pi
    assert np.abs(estimate - truth)[:, 1].max() < 0.06


def test_repeated_and_older_odometry_is_ignored():
    controller = base("summit").controller
    for odometry in (Odometry(5.0, 1, 2, 0), Odometry(5.0, 1.1, 2, 0), Odometry(4.0, 1.1, 2, 0)):
        controller.observe(odometry)
    assert controller._estimator.state[3:].tolist() == [1, 2]


def fed(*positions):
    ekf = estimator()
    for tick, x in enumerate([0.0] * 20 + list(positions)):
        feed(ekf, Odometry(tick / 50, x, 0, 0))
    return ekf


def test_outliers_are_left_out():
    ekf = fed(5, 0, -3, 80, 7, 2, 0)
    assert (ekf.state[3], ekf.outliers, ekf.jumps) == (0, 5, 0)


def test_odometry_that_makes_no_sense_goes_stale():
    assert fed(*np.random.default_rng(0).uniform(5, 500, 20)).stamp == 19 / 50


def test_a_jump_that_persists_is_accepted():
    ekf = fed(*[5] * 6)
    assert (ekf.state[3], ekf.jumps) == (5, 1)


def test_a_spike_in_yaw_rate_is_left_out():
    ekf = fed()
    feed(ekf, Odometry(0.4, 0, 0, 0, yaw_rate=626))
    assert (ekf.stamp, ekf.state[2]) == (0.4, 0)


def test_old_commands_make_room_for_new_ones():
    ekf = fed()
    for tick in range(20_000):
        ekf.record(tick / 100, np.array([1.0 if tick >= 19_900 else 0.0, 0.0]))
        if tick % 10 == 0 and tick < 19_900:
            feed(ekf, Odometry(tick / 100, 0, 0, 0))
    np.testing.assert_allclose(ekf.predict(200.0)[3], 1.0, atol=1e-6)
