"""The multi-cue mixed cascade particle filter: section 4 of the paper."""

from dataclasses import dataclass

import cv2
import numpy as np

from contour_tracker.arrays import Array, Field, Mask, Points, Vector
from contour_tracker.geometry.box import Box
from contour_tracker.geometry.fields import sample
from contour_tracker.geometry.graph_matching import match_graphs
from contour_tracker.geometry.outlines import Outline, row_sums
from contour_tracker.geometry.region import Region
from contour_tracker.geometry.thin_plate import bending_energy
from contour_tracker.measurement.frame import Frame, View
from contour_tracker.measurement.motion.flow import dense_flow
from contour_tracker.measurement.motion.localisation import align, search_window
from contour_tracker.measurement.papers.co_training import CoTrainedForests
from contour_tracker.measurement.papers.patch_features import STRIDE
from contour_tracker.parameters import parameter
from contour_tracker.trackers.base import Belief, Method, TrackerParameters, window_cells
from contour_tracker.trackers.cascade_particle.snake import Snake
from contour_tracker.trackers.contour_cloud import ContourCloud

_LANDMARKS = 24  # snaxels that are matched between frames
_DISTURBANCE = 0.3  # the spread of g, the second stage's Gaussian, as a share of the first stage's noise
_FLOW_SIGMA = 3.0  # cells over which the flow is averaged
_STRAY = 0.01  # a snaxel with less of the object than this around it takes the average flow
_SECOND_STEPS = 3  # of the snake in the second stage, which starts near its rest
_SCRAP = 0.2  # of the largest piece's area
_REACH = 0.3  # target sizes
_LOG_ODDS = 3.0  # that full confidence stands for


@dataclass(frozen=True)
class CascadeParameters(TrackerParameters):
    window_cells: int = window_cells(10_000)
    particles: int = parameter(20, "N1: particles in the first stage.", limits=(1, 500))
    second_stage_particles: int = parameter(20, "N2: particles in the second stage.", limits=(1, 500))
    motion_noise: float = parameter(
        0.04, "B: spread of a particle's position and scale per frame.", unit="target sizes", limits=(0, 0.5)
    )
    optical_flow: bool = parameter(True, "Move the particles with the optical flow; false keeps a constant velocity.")
    velocity_gain: float = parameter(0.5, "The last step's share of a particle's velocity.", limits=(0, 1))
    detection: bool = parameter(True, "Shift the particles to the most confidence, and ignore confidence far from it.")
    pressure: float = parameter(
        1.5, "How far the confidence pushes the snake along its normal.", unit="cells a step", limits=(0, 5)
    )
    guarded_learning: bool = parameter(
        True, "Weigh each forest by its recent skill, and rarely learn the object's rim."
    )
    trees: int = parameter(30, "Trees in each of the two forests.", limits=(1, 100))
    memory: int = parameter(40, "T: how long the forests keep a sample.", unit="frames", limits=(1, 200))
    snake_steps: int = parameter(12, "Descent steps per frame. More follows faster deformation.", limits=(0, 100))
    elasticity: float = parameter(0.4, "alpha: the snake's resistance to stretching.", limits=(0, 1))
    rigidity: float = parameter(0.2, "beta: the snake's resistance to bending.", limits=(0, 1))
    edge_weight: float = parameter(0.6, "gamma: the pull of the image's edges.", limits=(0, 1))
    confidence_weight: float = parameter(
        0.8, "lambda: the pull of the forests' confidence map; 0 gives an ordinary snake.", limits=(0, 1)
    )
    classifier_gain: float = parameter(1.0, "tau: how much the forests' score weighs a particle.", limits=(0, 100))
    snake_sigma: float = parameter(0.85, "sigma_s: less makes the snake energy weigh more.", limits=(0.01, 100))
    bending_sigma: float = parameter(0.08, "sigma_b: less makes the bending energy weigh more.", limits=(0.01, 100))


class CascadeParticle(Method[CascadeParameters]):
    """`update` is the paper's algorithm 2, and `_mixed_cascade` its algorithm 1."""

    Parameters = CascadeParameters
    _view: View
    _velocities: Points  # of each particle's centre

    def start(self, frame: Frame, region: Region, box: Box | None = None) -> None:
        p = self.parameters
        self.relocate(frame, region)
        self._forests = CoTrainedForests(
            self._view,
            region,
            self.rng,
            colour=frame.is_colour,
            trees=p.trees,
            memory=p.memory,
            guarded=p.guarded_learning,
        )

    def update(self, frame: Frame, dt: float) -> Belief:
        p, cloud = self.parameters, self._cloud
        velocities = self._velocities[cloud.resample(self.rng, p.particles)]
        before, region = cloud.particles.points, cloud.region

        # Equations 13 to 15: each particle's own velocity, and the flow. The noise follows the detection.
        steps = (velocities * dt).clip(-max(frame.shape), max(frame.shape))
        moved, motion = before + steps[:, None], steps.mean(axis=0)
        if p.optical_flow:
            flow, average = self._flow(frame, motion)
            moved, motion = moved + flow, motion + average

        view = self._view = frame.view(search_window(region.shifted(motion), p.window_cells))
        confidence = self._forests.confidence(view)
        if p.detection:
            expected = region.shifted(motion).on(view.window)
            shift = view.window.step * align(expected.mask, _LOG_ODDS * confidence)
            confidence[~_within_reach(expected.shifted(shift).on(view.window))] = -1
            moved = moved + shift
        predicted = self._disturb(moved, p.motion_noise)

        parents = self._mixed_cascade(view, confidence, *map(view.window.from_image, (before, predicted)))
        travelled = (cloud.particles.points - before[parents]).mean(axis=1)
        self._velocities = velocities[parents] + p.velocity_gain * (travelled / dt - velocities[parents])
        belief = cloud.estimate(frame.shape, resolution=STRIDE * view.window.step)
        if belief.region.empty:
            self._velocities[:] = 0
        return belief

    def learn(self) -> None:
        self._forests.learn(self._cloud.region)

    def relocate(self, frame: Frame, region: Region) -> None:
        self._cloud = ContourCloud(region, self.parameters.particles, self.parameters.window_cells)
        self._view = frame.view(search_window(region, self.parameters.window_cells))
        self._velocities = np.zeros((self.parameters.particles, 2))

    def _flow(self, frame: Frame, motion: Vector) -> tuple[Points, Vector]:
        """Equations 14 and 15: the object's average flow around each snaxel and as a whole, beyond `motion`."""
        window = self._view.window
        flow = window.step * dense_flow(self._view.grey, frame.view(window.shifted(motion)).grey)
        inside = self._cloud.region.on(window).mask.astype(np.float32)
        weighted = cv2.merge([flow[..., 0] * inside, flow[..., 1] * inside, inside])
        total = np.array(cv2.sumElems(weighted))
        average = total[:2] / max(total[2], 1)
        snaxels = window.from_image(self._cloud.particles.points)
        local = sample(cv2.GaussianBlur(weighted, (0, 0), _FLOW_SIGMA), snaxels)
        return (local[..., :2] + _STRAY * average) / (local[..., 2:] + _STRAY), average

    def _disturb(self, points: Points, spread: float) -> Points:
        """B r: Gaussian noise on each particle's centre and size."""
        noise = spread * self.rng.standard_normal((len(points), 1, 3))
        centres = points.mean(axis=1, keepdims=True)
        size = np.sqrt(np.abs(self._cloud.particles.at(points).area).mean())
        return centres + size * noise[..., :2] + np.exp(noise[..., 2:]) * (points - centres)

    def _mixed_cascade(self, view: View, confidence: Field, before: Points, predicted: Points) -> Array:
        """Moves and weighs the particles, given in cells as they were and as predicted. Returns each one's parent."""
        p, cloud = self.parameters, self._cloud
        snakes = cloud.particles.at(predicted)
        snake = Snake(
            view,
            confidence,
            snakes,
            alpha=p.elasticity,
            beta=p.rigidity,
            gamma=p.edge_weight,
            lambda_=p.confidence_weight,
            pressure=p.pressure,
        )

        def log_intra(snakes: Outline) -> Array:
            """Equation 6. Neighbouring snaxels see the same pixels, so the sum is scaled to the landmarks' count."""
            return -_LANDMARKS * snake.energy(snakes) / p.snake_sigma**2

        # Stage 1: appearance and intra-frame deformation.
        snakes = snake.evolve(snakes, p.snake_steps)
        cloud.weights.multiply(self._log_classifier(snakes, confidence) + log_intra(snakes))
        parents = cloud.weights.resample(p.second_stage_particles, self.rng)

        # Stage 2: intra-frame and inter-frame deformation.
        snakes = snakes.at(self._disturb(snakes.points[parents], _DISTURBANCE * p.motion_noise))
        snakes = snake.evolve(snakes, min(_SECOND_STEPS, p.snake_steps))
        bending = inter_frame_energy(before[parents], predicted[parents], snakes.points)
        cloud.weights.multiply(log_intra(snakes) - bending / p.bending_sigma**2)
        cloud.move_to(view.window.to_image(snakes.points))
        return parents

    def _log_classifier(self, snakes: Outline, confidence: Field) -> Array:
        """Equation 5. H_F is the confidence that a particle encloses, over the particles' mean area."""
        H_F = snakes.integral(row_sums(confidence))[:, 0] / max(snakes.area.mean(), 1.0)
        return -np.logaddexp(0, -self.parameters.classifier_gain * H_F)


def _within_reach(expected: Region) -> Mask:
    """The cells near the target's main pieces. A scrap that is left on the background starves beyond them."""
    _, labels, statistics, _ = cv2.connectedComponentsWithStats(expected.mask.view(np.uint8))
    areas = np.r_[0, statistics[1:, cv2.CC_STAT_AREA]]
    elsewhere = (areas < _SCRAP * areas.max()).take(labels).view(np.uint8)
    return cv2.distanceTransform(elsewhere, cv2.DIST_L2, 3) <= 2 + _REACH * np.sqrt(areas.sum())


def inter_frame_energy(before: Points, predicted: Points, after: Points) -> Array:
    """E_bending, from each particle's last contour to its new one (all P x N x 2).

    Landmarks of the last contour look for their matches from where the dynamics have moved them.
    """
    landmarks = np.unique(np.linspace(0, before.shape[1], _LANDMARKS, endpoint=False).astype(int))
    psi = match_graphs(predicted[:, landmarks], after)
    return bending_energy(before[:, landmarks], np.take_along_axis(after, psi[..., None], axis=1))
