//! Feedback for a path. The gains are those of an LQR cost that weighs each wall by its margin. The least
//! risk is reached where each weight is the slope of its wall's risk in its variance, so the weights are
//! moved that way in turns with the gains.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array3, Axis, s};

use super::easing::Toll;
use super::path::{NEGLIGIBLE, Path};
use super::riccati::{Linearised, Stage, Step};
use super::walls::{Loss, Wall, Walls};
use crate::dynamics::at_time;
use crate::support::error::Result;
use crate::support::matrix::{Matrix, row, rows};
use crate::tube::search::Setting;

/// Every output is weighed as if a wall stood this share of the space away.
const LEASH: f64 = 0.15;
/// The mean boost of the walls that carry the risk is raised to this, so that the others hardly count.
const BOOSTED: f64 = 8.0;

/// How the search pictures the errors that the proof will find.
#[derive(Debug, Clone, Copy)]
pub struct Picture {
    /// The least width of a wall, as a share of its size.
    pub floor: f64,
    /// A factor on the noise, for tails that are heavier than normal ones.
    pub caution: f64,
    /// How much errors cost where `f` bends.
    pub stiffness: f64,
}

#[derive(Debug, Clone)]
pub struct Feedback {
    pub gains: Array3<f64>,
    /// For each time, the standard deviations of the states and inputs, and those of the outputs.
    pub stds: Matrix,
    pub output_stds: Matrix,
}

/// The weight of a wall in the cost.
fn weight(wall: &Wall, point: &[f64]) -> f64 {
    let margin = wall.margin(point);
    let distance = if margin > 0.0 { margin.max(wall.width) } else { 0.2 * wall.size };
    if wall.is_idle { 0.0 } else { wall.boost.exp() / (distance * distance) }
}

/// The LQR step for the walls' weights. `bends` are those of [`bends`], each with its factor.
/// A `toll` adds its bends too, and repeats the last step for its encore.
pub fn regulator(
    setting: &Setting,
    path: &Path,
    model: &Linearised,
    walls: &Walls,
    bends: &[(f64, Matrix)],
    toll: Option<Toll>,
) -> Result<Option<Step>> {
    let (n, output) = (setting.start.len(), &setting.plant.task.output);
    let leashes =
        ndarray::Array1::from_iter(setting.space.metric.units.iter().map(|unit| (LEASH * unit).recip()));
    let scaled = output * &leashes.insert_axis(Axis(1));
    let (leash, mut later_cost) = (scaled.t().dot(&scaled), 0.0);
    let steps = model.steps + toll.map_or(0, |toll| toll.encore);
    let add = |Stage { time, later, hessian, gradient }: Stage| {
        let time = if time == steps { model.steps } else { time.min(model.steps - 1) };
        if let Some((factor, bend)) = bends.get(time) {
            // The remainder of state `i` costs about `sqrt(later_cost * later[i, i])` a unit.
            for (state, bend) in rows(bend).enumerate() {
                let price = factor * (later_cost * later[[state, state]]).abs().sqrt();
                hessian.diag_mut().iter_mut().zip(bend).for_each(|(entry, bend)| *entry += price * bend);
            }
        }
        toll.iter().for_each(|toll| toll.expand(row(&path.points, time), hessian, gradient));
        hessian.slice_mut(s![..n, ..n]).scaled_add(1.0, &leash);
        setting
            .reach
            .iter()
            .enumerate()
            .for_each(|(at, reach)| hessian[[n + at, n + at]] += (reach * reach).recip());
        for wall in &walls.0[time] {
            let weight = weight(wall, row(&path.points, time));
            wall.stiffen(weight, hessian);
            later_cost += weight * wall.std * wall.std;
        }
    };
    setting.budget.spend(40.0 * walls.count() as f64)?;
    if steps == model.steps {
        return model.solve(add, setting.budget);
    }
    let longer = Linearised { jacobians: model.jacobians.clone(), steps, defects: None };
    Ok(longer.solve(add, setting.budget)?.map(|Step { gains, shifts }| Step {
        gains: gains.slice_move(s![..model.steps, .., ..]),
        shifts: shifts.slice_move(s![..model.steps, ..]),
    }))
}

/// For each step, how the remainder of each state grows with the variance of each state and input.
fn bends(
    setting: &Setting,
    path: &Path,
    model: &Linearised,
    stds: &Matrix,
    factor: f64,
) -> Result<Vec<(f64, Matrix)>> {
    const EVERY: usize = 4;
    let mut found = Vec::new();
    for time in (0..path.steps()).step_by(EVERY) {
        let atoms = at_time(&setting.plant.sketch.atoms, time);
        let (here, stds) = (model.jacobian(time), row(stds, (time + EVERY / 2).min(path.steps() - 1)));
        let mut bend = Matrix::zeros(here.dim());
        for (variable, &std) in stds.iter().enumerate().filter(|(_, std)| **std > 0.0) {
            let mut values = row(&path.points, time).to_vec();
            values[variable] += 2.0 * std;
            let change = (atoms.jacobian(&mut values) - here).mapv(f64::abs).dot(&ndarray::aview1(stds));
            bend.column_mut(variable).assign(
                &change.mapv(|change| if change.is_finite() { change / (2.0 * std * std) } else { 0.0 }),
            );
        }
        found.extend(std::iter::repeat_n((factor, bend), EVERY.min(path.steps() - time)));
        setting.budget.spend(
            stds.len() as f64
                * (500.0 + 2.0 * setting.step_work() + (atoms.size() * stds.len()) as f64 / 2.0),
        )?;
    }
    Ok(found)
}

impl Feedback {
    /// Follows the noise through the closed loop, and gives the walls their widths.
    pub fn new(
        setting: &Setting,
        path: &Path,
        model: &Linearised,
        gains: Array3<f64>,
        walls: &mut Walls,
        picture: Picture,
    ) -> Result<Self> {
        let (plant, (n, width)) = (setting.plant, model.jacobian(0).dim());
        let (mut stds, mut output_stds) =
            (Matrix::zeros(path.points.dim()), Matrix::zeros((path.steps() + 1, plant.task.output.nrows())));
        let (mut joint, mut lift) = (Matrix::zeros((width, width)), Matrix::zeros((width, n)));
        lift.diag_mut().fill(1.0);
        let (mut covariance, mut half) = (Matrix::zeros((n, n)), Matrix::zeros((width, n)));
        let mut is_moved = Vec::from_iter((0..width).map(|at| at >= n));
        for (time, walls) in walls.0.iter_mut().enumerate() {
            setting.budget.monitor.check()?;
            if time < path.steps() {
                lift.slice_mut(s![n.., ..]).assign(&-&gains.index_axis(Axis(0), time));
            }
            general_mat_mul(1.0, &lift, &covariance, 0.0, &mut half);
            general_mat_mul(1.0, &half, &lift.t(), 0.0, &mut joint);
            let unseen = |i: usize, j: usize| plant.sketch.unseen.get((i, j)).copied().unwrap_or(0.0);
            let across = |normal: &[(usize, f64)]| {
                normal
                    .iter()
                    .flat_map(|&(i, a)| normal.iter().map(move |&(j, b)| (i, j, a * b)))
                    .map(|(i, j, w)| w * (joint[[i, j]] + if time > 0 { unseen(i, j) } else { 0.0 }))
                    .sum::<f64>()
                    .abs()
                    .sqrt()
            };
            for wall in walls {
                wall.std = picture.caution * across(&wall.normal);
                wall.width = (wall.std.powi(2) + (picture.floor * wall.size).powi(2)).sqrt();
                wall.is_idle = wall.normal.iter().all(|&(at, _)| !is_moved[at])
                    && wall.margin(row(&path.points, time)) >= 0.0;
            }
            stds.row_mut(time).assign(&joint.diag().mapv(|variance| variance.abs().sqrt()));
            for (std, output) in output_stds.row_mut(time).iter_mut().zip(&setting.outputs) {
                *std = across(output);
            }
            if time < path.steps() {
                let jacobian = model.jacobian(time);
                general_mat_mul(1.0, &joint, &jacobian.t(), 0.0, &mut half);
                covariance.assign(&plant.sketch.typical);
                general_mat_mul(1.0, jacobian, &half, 1.0, &mut covariance);
                let moves = |axis: usize| {
                    covariance[[axis, axis]] != 0.0
                        || row(jacobian, axis)
                            .iter()
                            .zip(&is_moved)
                            .any(|(slope, moved)| *moved && *slope != 0.0)
                };
                is_moved = (0..width).map(|at| at >= n || moves(at)).collect();
            }
        }
        setting.budget.spend(1.3 * model.work() + 30.0 * walls.count() as f64)?;
        Ok(Self { gains, stds, output_stds })
    }

    /// The best feedback of up to `rounds` sets of weights. `earlier` gives a first size to the errors.
    pub fn tuned(
        setting: &Setting,
        path: &Path,
        walls: &mut Walls,
        picture: Picture,
        earlier: Option<&Self>,
        rounds: usize,
    ) -> Result<Option<Self>> {
        let model = path.linearised(setting)?;
        let bends = match earlier.filter(|_| picture.stiffness > 0.0) {
            Some(earlier) => bends(setting, path, &model, &earlier.stds, picture.stiffness)?,
            None => vec![],
        };
        let (mut best, mut idle): (Option<(f64, Self, Walls)>, _) = (None, 0);
        for _ in 0..rounds {
            let Some(step) = regulator(setting, path, &model, walls, &bends, None)? else { break };
            let feedback = Self::new(setting, path, &model, step.gains, walls, picture)?;
            let risk = walls.loss(&path.points, Loss::Risk(1.0));
            let least = best.as_ref().map_or(f64::INFINITY, |best| best.0);
            idle = if risk < 0.97 * least { 0 } else { idle + 1 };
            if risk < least {
                best = Some((risk, feedback, walls.clone()));
            }
            if risk < NEGLIGIBLE || !risk.is_finite() || idle >= 3 || setting.budget.is_spent() {
                break;
            }
            reweigh(walls, &path.points);
        }
        Ok(best.map(|(_, feedback, best)| (*walls = best, feedback).1))
    }
}

/// Moves each boost towards the logarithm of its risk's slope, in steps that allow for that slope's own change.
fn reweigh(walls: &mut Walls, points: &Matrix) {
    let wanted = |wall: &Wall, z: f64| {
        let z = z.clamp(1.0, 30.0);
        (3.0 * z.ln() - z * z / 2.0 - wall.boost, 1.0 / (1.0 + z * z / 2.0))
    };
    let (mut total, mut excess, mut boost) = (f64::MIN_POSITIVE, 0.0, 0.0);
    for (wall, z) in walls.margins(points) {
        let risk = Loss::Risk(1.0).at(z.max(1.0))[0];
        (total, excess, boost) = (total + risk, excess + risk * wanted(wall, z).0, boost + risk * wall.boost);
    }
    let rise = ((BOOSTED - boost / total) / BOOSTED).clamp(-0.5, 0.7);
    for (walls, point) in walls.0.iter_mut().zip(rows(points)) {
        for wall in walls {
            let (change, rate) = wanted(wall, wall.margin(point) / wall.width);
            wall.boost = (wall.boost + (rate * (change - excess / total) + rise).clamp(-1.0, 1.5))
                .clamp(0.0, 2.5 * BOOSTED);
        }
    }
}
