"""How much of the error the two-sigma bands hold on real video, in both directions.

From the estimate: the share of the contour that has the true boundary within two of its sigmas.
From the truth: the share of the true boundary that lies within two sigmas of the contour's nearest point.
"""

import argparse
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from contour_tracker import Contour, create_tracker
from contour_tracker.arrays import Array, Mask, Points
from contour_tracker.geometry.region import Region
from tools.bench.davis import DAVIS, load_sequence, sequence_names
from tools.bench.table import print_table

GOALS = 0.9, 0.8  # from the estimate, and from the truth
FACTORS = np.geomspace(0.25, 16, 61)


def errors_in_sigmas(contours: Sequence[Contour], truth: Points) -> tuple[Array, Array]:
    """Each estimated point's distance to the truth, and each true point's to the estimate, in sigmas."""
    ours = np.vstack([dense(np.column_stack([c.points, c.sigma])) for c in contours if c.sigma is not None])
    points, sigma = ours[:, :2], ours[:, 2]
    distance, nearest = KDTree(points).query(truth)
    return KDTree(truth).query(points)[0] / sigma, distance / sigma[nearest]


def dense(curve: Array, spacing: float = 0.25) -> Array:
    """A closed curve's rows, which start with x and y, at even steps of about `spacing` pixels."""
    closed = np.vstack([curve, curve[:1]])
    arc = np.append(0, np.linalg.norm(np.diff(closed[:, :2], axis=0), axis=1).cumsum())
    return np.column_stack([np.interp(np.arange(0, arc[-1] + 1e-9, spacing), arc, column) for column in closed.T])


def true_boundary(mask: Mask) -> Points:
    return np.vstack([dense(contour.points, 0.5) for contour in Region.from_mask(mask).contours()])


def shares_held(tracker_name: str, sequence: str) -> Array:
    """2 x FACTORS: the shares held each way if sigma had each factor, over the frames that have both curves."""
    (first, *images), (mask, *truths) = load_sequence(DAVIS, sequence)
    tracker, shares = create_tracker(tracker_name), []
    tracker.start(first, mask)
    for image, truth in zip(images[:-1], truths[:-1], strict=True):
        contours = tracker.update(image).contours
        if contours and contours[0].sigma is not None and truth.any():
            errors = errors_in_sigmas(contours, true_boundary(truth))
            shares.append([np.searchsorted(np.sort(e), 2 * FACTORS, "right") / len(e) for e in errors])
    return np.mean(shares, axis=0) if shares else np.full((2, len(FACTORS)), np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trackers", nargs="+", default=["fusion", "local_ekf"])
    names, rows, one = sequence_names(DAVIS), [], np.abs(FACTORS - 1).argmin()
    for tracker in parser.parse_args().trackers:
        shares = np.array([shares_held(tracker, name) for name in names])
        halves = np.nanmean(shares[::2], axis=0), np.nanmean(shares[1::2], axis=0)
        enough = np.append((halves[0].T >= GOALS).all(axis=1)[:-1], True).argmax()
        for title, held in zip(("fitted", "held out"), halves, strict=True):
            now, then = ([f"{share:.1%}" for share in held[:, column]] for column in (one, enough))
            rows.append([tracker, title, *now, f"{FACTORS[enough]:.2f}", " and ".join(then)])
    columns = ["from the estimate", "from the truth", "least factor on sigma for the fitted half", "which would hold"]
    print_table(["tracker", "every other sequence", *columns], rows)


if __name__ == "__main__":
    main()
