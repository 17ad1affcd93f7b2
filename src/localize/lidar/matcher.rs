//! Lays points on a surface, by robust point-to-line least squares, in just those directions that the surface fixes.

use nalgebra::{Matrix3, Vector3};

use super::plane::{Point, Pose, diagonal, placing, to_pose, to_vector};
use super::surface::Surface;

/// Returns this far from their wall still pull at first. The distance halves at each step, down to the wall's noise.
const FIRST_PULL_M: f64 = 0.3;
const INLIER_DEVIATIONS: f64 = 3.0;
const MOST_STEPS: usize = 12;
const SETTLED_M: f64 = 3e-4;
/// A turn counts as the motion that it gives a return this far away.
const LEVER_M: f64 = 4.0;
/// Neighbouring returns share their errors, so a scan is worth no more than this many independent ones.
const INDEPENDENT_RETURNS: f64 = 80.0;
/// Noise tilts the fitted walls, so even a bare corridor seems to fix the position along it.
/// A direction counts as fixed when it is held this many times more firmly than those tilts would explain.
const FIRM_RATIO: f64 = 2.5;

/// Where the points are expected, and the inverse of that guess's covariance.
pub struct Prior {
    pub pose: Pose,
    pub information: Matrix3<f64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Fit {
    pub pose: Pose,
    /// What the points alone say of the pose, in its own frame. Zero along a free direction.
    pub information: Matrix3<f64>,
    /// One in a corridor, where the prior decides; none among corners.
    pub free_directions: usize,
    pub inliers: usize,
    /// The inliers' share of all the points.
    pub share: f64,
    /// The inliers' distance from their walls.
    pub rms_m: f64,
}

/// The normal equations at one pose.
#[derive(Default)]
struct Equations {
    hessian: [[f64; 3]; 3],
    gradient: [f64; 3],
    /// The part of the Hessian that the noise in the walls' directions would give by itself.
    phantom: [[f64; 3]; 3],
    inliers: usize,
    squares_m2: f64,
}

/// Starts at `start`, and is drawn to the prior as far as the points allow.
pub fn align(surface: &mut Surface, points: &[Point], start: Pose, prior: &Prior) -> Fit {
    let (mut pose, mut pull_m) = (start, FIRST_PULL_M);
    let mut steps = 0;
    loop {
        let equations = Equations::at(surface, points, &pose, pull_m);
        let (information, gradient, free_directions) = equations.firm_part();
        let to_prior = prior.information * to_vector(&pose.inv_mul(&prior.pose));
        let solver = (information + prior.information).cholesky();
        let step = solver.map_or_else(Vector3::zeros, |solver| solver.solve(&(to_prior - gradient)));
        pose *= to_pose(&step);
        steps += 1;
        let is_settled = step.xy().norm() + LEVER_M * step.z.abs() < SETTLED_M;
        if steps == MOST_STEPS || (is_settled && pull_m < FIRST_PULL_M / 4.0) {
            pose.rotation.renormalize();
            let Equations { inliers, squares_m2, .. } = equations;
            let share = inliers as f64 / points.len().max(1) as f64;
            let rms_m = (squares_m2 / inliers.max(1) as f64).sqrt();
            return Fit { pose, information, free_directions, inliers, share, rms_m };
        }
        pull_m /= 2.0;
    }
}

impl Equations {
    fn at(surface: &mut Surface, points: &[Point], pose: &Pose, pull_m: f64) -> Self {
        let mut sums = Self::default();
        let (place, turn_back) = (placing(pose), placing(&Pose::rotation(-pose.rotation.angle())));
        for &[x, y] in points {
            let placed = place([x, y]);
            let Some(wall) = surface.wall_near(placed) else { continue };
            let (dx, dy) = (placed[0] - wall.centre[0], placed[1] - wall.centre[1]);
            if (wall.normal[0] * dy - wall.normal[1] * dx).abs() > wall.reach_m {
                continue;
            }
            let off_m = wall.normal[0] * dx + wall.normal[1] * dy;
            let (off_m2, inlier_m2) =
                (off_m * off_m, INLIER_DEVIATIONS * INLIER_DEVIATIONS * wall.variance_m2);
            if off_m2 < inlier_m2 {
                sums.inliers += 1;
                sums.squares_m2 += off_m2;
            }
            // Geman-McClure: a return far from its wall, as from a passer-by, has next to no say.
            let softening = 1.0 + off_m2 / (2.0 * inlier_m2).max(pull_m * pull_m);
            let weight = 1.0 / (wall.variance_m2 * softening * softening);
            let [nx, ny] = turn_back(wall.normal);
            let (across, along) = ([nx, ny, x * ny - y * nx], [-ny, nx, x * nx + y * ny]);
            add_outer(&mut sums.hessian, across, weight);
            add_outer(&mut sums.phantom, along, weight * wall.tilt_variance_rad2);
            add_scaled(&mut sums.gradient, across, weight * off_m);
        }
        sums
    }

    /// The Hessian and the gradient without their free directions, and how many those are.
    fn firm_part(&self) -> (Matrix3<f64>, Vector3<f64>, usize) {
        let phantom = Matrix3::from(self.phantom);
        // A single wall has no phantom across itself, and the division below needs one.
        let floor = diagonal([1.0, 1.0, 1.0]) * (0.01 * (phantom.m11 + phantom.m22) + 1e-9);
        let factor = (phantom + floor).cholesky().map(|cholesky| cholesky.l());
        let Some((factor, inverse)) = factor.and_then(|factor| Some((factor, factor.try_inverse()?))) else {
            return (Matrix3::zeros(), Vector3::zeros(), 3);
        };
        let ratios = (inverse * Matrix3::from(self.hessian) * inverse.transpose()).symmetric_eigen();
        let whitened = inverse * Vector3::from(self.gradient);
        let worth = (INDEPENDENT_RETURNS / self.inliers.max(1) as f64).min(1.0);
        let (mut information, mut gradient, mut free) = (Matrix3::zeros(), Vector3::zeros(), 3);
        for (direction, &ratio) in ratios.eigenvectors.column_iter().zip(&ratios.eigenvalues) {
            if ratio > FIRM_RATIO {
                let axis = factor * direction;
                information += axis * axis.transpose() * (worth * ratio);
                gradient += axis * (worth * direction.dot(&whitened));
                free -= 1;
            }
        }
        (information, gradient, free)
    }
}

#[inline]
fn add_scaled(sum: &mut [f64; 3], [a, b, c]: [f64; 3], weight: f64) {
    *sum = [sum[0] + weight * a, sum[1] + weight * b, sum[2] + weight * c];
}

#[inline]
fn add_outer([first, second, third]: &mut [[f64; 3]; 3], vector: [f64; 3], weight: f64) {
    add_scaled(first, vector, weight * vector[0]);
    add_scaled(second, vector, weight * vector[1]);
    add_scaled(third, vector, weight * vector[2]);
}
