//! What a path keeps away from: half-spaces of a step's states and inputs, each with the size of the error
//! across it. Margins in those units stand in for the proof's risks.

use std::rc::Rc;

use crate::noise::normal_cdf;
use crate::support::matrix::{Matrix, dot, row};
use crate::tube::proof::{Claim, Face, over_states};
use crate::tube::search::Setting;
use crate::tube::search::way::geometry::rate;

/// The margin, in errors, that is as good as any.
pub const AMPLE: f64 = 7.0;

/// The half-space `normal * (x, u) <= bound`.
#[derive(Debug, Clone)]
pub struct Wall {
    /// The same for the same face at other steps, or in other claims.
    pub id: usize,
    pub normal: Rc<[(usize, f64)]>,
    pub bound: f64,
    /// The extent of what lies within it.
    pub size: f64,
    /// The standard deviation across it, and the unit of its margin, which is never 0.
    pub std: f64,
    pub width: f64,
    /// What the proof's remainders take of its margin.
    pub taken: f64,
    /// The logarithm of its extra weight in the gains.
    pub boost: f64,
    /// Whether it holds whatever the inputs and the noise are.
    pub is_idle: bool,
}

impl Wall {
    pub fn new(id: usize, normal: Rc<[(usize, f64)]>, bound: f64, size: f64) -> Self {
        Self { id, normal, bound, size, std: 0.0, width: 0.01 * size, taken: 0.0, boost: 0.0, is_idle: false }
    }

    pub fn margin(&self, point: &[f64]) -> f64 {
        self.normal.iter().fold(self.bound - self.taken, |rest, &(at, weight)| rest - weight * point[at])
    }

    /// Adds `weight * normal * normal'`.
    pub fn stiffen(&self, weight: f64, hessian: &mut Matrix) {
        for &(i, a) in self.normal.iter() {
            self.normal.iter().for_each(|&(j, b)| hessian[[i, j]] += weight * a * b);
        }
    }
}

/// A convex, falling function of a margin in widths.
#[derive(Debug, Clone, Copy)]
pub enum Loss {
    /// Half the square of what is short of [`AMPLE`], rounded off over about this many widths.
    Shortfall(f64),
    /// The normal tail in this unit. Below one width it goes on as a parabola.
    Risk(f64),
}

impl Loss {
    /// The value, and its first two derivatives.
    pub fn at(self, z: f64) -> [f64; 3] {
        match self {
            Loss::Shortfall(smooth) => {
                let short = AMPLE - z;
                let root = (short * short + smooth * smooth).sqrt();
                let hinge =
                    if short > 0.0 { (short + root) / 2.0 } else { smooth * smooth / (2.0 * (root - short)) };
                let square = hinge * hinge;
                [square / 2.0, -square / root, square / (root * root) * (2.0 - short / root)]
            }
            Loss::Risk(_) if z > 12.0 => [0.0; 3],
            Loss::Risk(unit) => {
                let (near, short) = (z.max(1.0), if z >= 1.0 { 0.0 } else { 1.0 - z });
                let density = (-near * near / 2.0).exp() / std::f64::consts::TAU.sqrt();
                let value = normal_cdf(-near) + density * short * (1.0 + short / 2.0);
                [value / unit, -density * (1.0 + short) / unit, density * near / unit]
            }
        }
    }
}

/// The walls of each time, from 0 to the number of steps.
#[derive(Debug, Clone)]
pub struct Walls(pub Vec<Vec<Wall>>);

impl Walls {
    /// The limits of the states and the inputs, over this many steps.
    pub fn limits(setting: &Setting, steps: usize) -> Self {
        let (plant, states) = (setting.plant, setting.start.len());
        let wall = |at: usize, sign: f64, bound, size| {
            Wall::new(2 * at + usize::from(sign > 0.0), Rc::new([(at, sign)]), bound, size)
        };
        let inputs = Vec::from_iter(
            plant
                .inputs
                .sides()
                .filter(|&(at, ..)| plant.inputs.lower[at] < plant.inputs.upper[at])
                .map(|(at, sign, bound)| wall(states + at, sign, bound, 2.0 * setting.reach[at])),
        );
        let of_state = |(axis, sign, bound): (usize, f64, f64)| {
            let width = plant.task.states.upper[axis] - plant.task.states.lower[axis];
            let room = 2.0 * (bound - sign * setting.start[axis])
                + 100.0 * plant.sketch.typical[[axis, axis]].sqrt();
            wall(axis, sign, bound, [width, room].into_iter().find(|size| size.is_normal()).unwrap_or(1.0))
        };
        let states = Vec::from_iter(plant.task.states.sides().map(of_state));
        let at = |time: usize| {
            [if time > 0 { &states[..] } else { &[] }, if time < steps { &inputs[..] } else { &[] }].concat()
        };
        Self((0..=steps).map(at).collect())
    }

    /// The limits, and the faces of the claims.
    pub fn of_claims(setting: &Setting, claims: &[Vec<Claim>]) -> Self {
        let (plant, units) = (setting.plant, &setting.space.metric.units);
        let mut ids = 2 * plant.sketch.atoms[0].variables..;
        let wall = |id: Option<usize>, face: &Face, others: &[Face]| {
            let normal = over_states(face, &plant.task.output)
                .terms
                .iter()
                .map(|term| (term.atom, term.weight))
                .collect();
            let square = dot(&face.normal, &face.normal);
            let across = others.iter().filter_map(|other| {
                let (along, theirs) = (dot(&face.normal, &other.normal), dot(&other.normal, &other.normal));
                (along < -0.999 * (square * theirs).sqrt())
                    .then(|| face.offset - other.offset * along / theirs)
            });
            let size = across.filter(|&width| width > 0.0).fold(rate(&face.normal, units), f64::min);
            Wall::new(id.unwrap_or(0), normal, face.offset, size)
        };
        let inner = Vec::from_iter(
            plant
                .outlines
                .iter()
                .map(|o| Vec::from_iter(o.faces.iter().map(|face| wall(ids.next(), face, &o.faces)))),
        );
        let mut walls = Self::limits(setting, claims.len());
        for (walls, claims) in walls.0[1..].iter_mut().zip(claims) {
            for Claim { shape, outside } in claims {
                match outside {
                    None => walls.extend_from_slice(&inner[*shape]),
                    Some(weights) => walls.push(wall(
                        Some(ids.start + shape),
                        &plant.outlines[*shape].beyond(weights, units.len()),
                        &[],
                    )),
                }
            }
        }
        walls
    }

    /// The limits, and pairs of walls that draw the chosen outputs towards `points`.
    pub fn along(setting: &Setting, points: &[Vec<f64>], axes: &[usize]) -> Self {
        let mut walls = Self::limits(setting, points.len());
        for (&axis, sign) in axes.iter().flat_map(|axis| [(axis, 1.0), (axis, -1.0)]) {
            let entries = row(&setting.plant.task.output, axis).iter().map(|c| sign * c).enumerate();
            let normal: Rc<[_]> = entries.filter(|(_, c)| *c != 0.0).collect();
            for (walls, y) in walls.0[1..].iter_mut().zip(points) {
                let wall =
                    Wall::new(0, normal.clone(), sign * y[axis], 0.5 * setting.space.metric.units[axis]);
                walls.push(Wall { taken: -AMPLE * wall.width, ..wall });
            }
        }
        walls.0.iter_mut().flatten().filter(|wall| wall.taken == 0.0).for_each(|wall| wall.width /= 4.0);
        walls
    }

    /// Takes over the boosts of the same faces at the same times.
    pub fn inherit(&mut self, old: &Self) {
        for (walls, old) in self.0.iter_mut().zip(&old.0) {
            for boosted in old.iter().filter(|old| old.boost > 0.0) {
                walls
                    .iter_mut()
                    .filter(|wall| wall.id == boosted.id)
                    .for_each(|wall| wall.boost = boosted.boost);
            }
        }
    }

    /// Each wall that is not idle, with its margin in widths. `points` has a row for each time.
    pub fn margins<'a>(&'a self, points: &'a Matrix) -> impl Iterator<Item = (&'a Wall, f64)> {
        let at = move |(time, walls): (usize, &'a Vec<Wall>)| {
            walls
                .iter()
                .filter(|wall| !wall.is_idle)
                .map(move |wall| (wall, wall.margin(row(points, time)) / wall.width))
        };
        self.0.iter().enumerate().take(points.nrows()).flat_map(at)
    }

    pub fn loss(&self, points: &Matrix, loss: Loss) -> f64 {
        self.margins(points).map(|(_, z)| loss.at(z)[0]).sum()
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }
}
