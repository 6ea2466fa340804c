import numpy as np
import pytest

from contour_tracker import GeometricAveragingFilter, InputError


def measurements(steps=12, shape=(4, 5)):
    rng = np.random.default_rng(0)
    return rng.normal(-3, 2, (steps, *shape)), rng.uniform(0.1, 3, (steps, *shape))


def test_each_pixel_is_a_scalar_kalman_filter_on_the_logarithm():
    z, R = measurements()
    smoother = GeometricAveragingFilter(process_noise=0.3)
    estimates = [smoother.update(np.exp(z[t]), R[t]) for t in range(len(z))]
    for row, column in np.ndindex(z.shape[1:]):
        x, P = z[0, row, column], R[0, row, column]
        for t in range(1, len(z)):
            P += 0.3
            K = P / (P + R[t, row, column])
            x, P = x + K * (z[t, row, column] - x), (1 - K) * P
            assert estimates[t][row, column] == pytest.approx(np.exp(x), rel=1e-4)
        assert smoother.variance[row, column] == pytest.approx(P, rel=1e-4)


def test_the_gain_settles_at_the_root_of_the_riccati_equation():
    Q, R = 0.3, 0.687
    smoother = GeometricAveragingFilter(Q)
    for _ in range(30):
        smoother.update_log(np.zeros((1, 1)), R)
    P = (Q + np.sqrt(Q**2 + 4 * Q * R)) / 2
    assert smoother.update_log(np.ones((1, 1)), R)[0, 0] == pytest.approx(P / (P + R), rel=1e-5)


def test_the_optimal_gain_beats_fixed_gains_where_its_model_holds():
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.normal(0, 0.3**0.5, (60, 40, 40)), axis=0)
    z = truth + rng.normal(0, 2**0.5, truth.shape)

    def error(gain):
        smoother = GeometricAveragingFilter(0.3, gain=gain)
        squares = (np.array([smoother.update_log(one, 2.0) for one in z]) - truth) ** 2
        assert squares[-10:].mean() == pytest.approx(smoother.variance.mean(), rel=0.12)
        return squares.mean()

    assert error(None) < min(error(gain) for gain in np.arange(0.05, 1, 0.1))


@pytest.mark.parametrize("neighbours", [4, 8])
def test_the_distributed_filter_matches_the_information_form(neighbours):
    z, R = measurements()
    smoother = GeometricAveragingFilter(0.3, neighbours)
    x, Y = np.zeros(z.shape[1:]), np.zeros(z.shape[1:])
    for t in range(len(z)):
        prior_Y = Y / (1 + 0.3 * Y)
        local_Y = prior_Y + 1 / R[t]
        local_x = x + (z[t] - x) / R[t] / local_Y
        Y, y = prior_Y.copy(), prior_Y * x
        for i in np.ndindex(x.shape):
            for j in np.ndindex(x.shape):
                if np.linalg.norm(np.subtract(i, j)) <= (1 if neighbours == 4 else 1.5):
                    Y[i] += local_Y[j] - prior_Y[j]
                    y[i] += local_Y[j] * local_x[j] - prior_Y[j] * x[j]
        x = y / Y
        assert smoother.update_log(z[t], R[t]) == pytest.approx(x, abs=1e-4)
        assert smoother.variance == pytest.approx(1 / Y, rel=1e-4)


def test_a_fixed_gain_takes_a_weighted_geometric_mean():
    smoother = GeometricAveragingFilter(gain=0.25)
    smoother.update([[0.8]])
    assert smoother.update([[0.1]])[0, 0] == pytest.approx(0.8**0.75 * 0.1**0.25)


def test_zeros_and_noiseless_measurements_stay_finite():
    smoother = GeometricAveragingFilter(0, neighbours=8)
    for _ in range(3):
        estimate = smoother.update(np.eye(4), 0)
    assert ((estimate >= 0) & (estimate <= 1)).all()


def test_a_pixel_of_infinite_variance_starts_afresh():
    smoother = GeometricAveragingFilter()
    smoother.update([[0.9, 0.9]])
    smoother.variance[0, 0] = np.inf
    fresh, filtered = smoother.update([[0.1, 0.1]])[0]
    assert fresh == pytest.approx(0.1)
    assert 0.2 < filtered < 0.9


def test_the_state_shares_no_memory_with_the_caller():
    smoother, z = GeometricAveragingFilter(), np.zeros((2, 2), np.float32)
    for _ in range(2):
        result = smoother.update_log(z)
        assert not np.shares_memory(smoother.log_estimate, z)
        assert not np.shares_memory(smoother.log_estimate, result)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("process_noise", -1),
        ("process_noise", np.nan),
        ("process_noise", "1"),
        ("neighbours", 3),
        ("gain", 0),
        ("gain", 2),
    ],
)
def test_bad_settings_are_named(name, value):
    with pytest.raises(InputError, match=name):
        GeometricAveragingFilter(**{name: value})


@pytest.mark.parametrize(
    ("probability", "noise"),
    [([1, 1], 1), ([[]], 1), ([[np.nan]], 1), ([[-0.1]], 1), ("map", 1), ([[1]], -1), ([[1]], [1, 2]), ([[1, 1]], 1)],
)
def test_a_bad_map_is_refused_and_changes_nothing(probability, noise):
    smoother = GeometricAveragingFilter()
    smoother.update([[0.5]])
    with pytest.raises(InputError):
        smoother.update(probability, noise)
    assert smoother.variance[0, 0] == 1
    assert smoother.update([[0.5]])[0, 0] == pytest.approx(0.5)
