//! Distances to shapes, in a metric that has one unit for each output, and the box that a search stays in.

use crate::formula::Letter;
use crate::support::matrix::{dot, rows, times};
use crate::tube::Plant;
use crate::tube::proof::Outline;

/// The distance of what is infinitely far.
const FAR: f64 = 1e15;

/// How a point lies to a shape.
pub struct Gap {
    /// Negative inside. Outside a corner it may be too small.
    pub distance: f64,
    /// A step that adds 1 to the distance.
    pub away: Vec<f64>,
    /// Those of a claim to be outside.
    pub weights: Vec<f64>,
}

pub struct Metric<'a> {
    pub outlines: &'a [Outline],
    pub units: Vec<f64>,
    /// For each face of each shape, how much its left side changes over a unit of distance.
    rates: Vec<Vec<f64>>,
}

pub fn rate(normal: &[f64], units: &[f64]) -> f64 {
    normal.iter().zip(units).map(|(a, unit)| (a * unit).powi(2)).sum::<f64>().sqrt().max(1e-150)
}

pub fn between(a: &[f64], b: &[f64], share: f64) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| if share == 1.0 { *b } else { a + share * (b - a) }).collect()
}

impl<'a> Metric<'a> {
    pub fn new(outlines: &'a [Outline], units: Vec<f64>) -> Self {
        let of = |outline: &Outline| outline.faces.iter().map(|face| rate(&face.normal, &units)).collect();
        Self { rates: outlines.iter().map(of).collect(), outlines, units }
    }

    pub fn length(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.units).map(|((a, b), unit)| ((a - b) / unit).powi(2)).sum::<f64>().sqrt()
    }

    fn excesses(&self, shape: usize, y: &[f64]) -> impl Iterator<Item = f64> {
        let faces = self.outlines[shape].faces.iter().zip(&self.rates[shape]);
        faces.map(move |(face, rate)| ((dot(&face.normal, y) - face.offset) / rate).clamp(-FAR, FAR))
    }

    /// About the distance of [`Self::gap`], at less cost.
    pub fn distance(&self, shape: usize, y: &[f64]) -> f64 {
        if self.outlines[shape].ball.is_some() {
            return self.gap(shape, y).distance;
        }
        let fold =
            |(most, squares): (f64, f64), excess: f64| (most.max(excess), squares + excess.max(0.0).powi(2));
        let (most, squares) = self.excesses(shape, y).fold((-FAR, 0.0), fold);
        if most > 0.0 { squares.sqrt().min(1.5 * most) } else { most }
    }

    pub fn gap(&self, shape: usize, y: &[f64]) -> Gap {
        let outline = &self.outlines[shape];
        let judged = |weights: Vec<f64>| {
            let face = outline.beyond(&weights, y.len());
            let rate = rate(&face.normal, &self.units);
            let away = face.normal.iter().zip(&self.units).map(|(a, unit)| -a * unit * unit / rate).collect();
            Gap { distance: ((face.offset - dot(&face.normal, y)) / rate).clamp(-FAR, FAR), away, weights }
        };
        if let Some((centre, _)) = &outline.ball {
            let mut ray = Vec::from_iter(y.iter().zip(centre).map(|(y, c)| y - c));
            if ray.iter().all(|&entry| entry == 0.0) {
                ray[0] = 1.0;
            }
            return judged(ray);
        }
        let excesses = Vec::from_iter(self.excesses(shape, y));
        let Some(worst) = (0..excesses.len()).max_by(|&a, &b| excesses[a].total_cmp(&excesses[b])) else {
            return Gap { distance: -FAR, away: vec![0.0; y.len()], weights: vec![] };
        };
        let single = judged((0..excesses.len()).map(|at| f64::from(at == worst)).collect());
        if excesses.iter().filter(|&&excess| excess > 0.0).count() < 2 {
            return single;
        }
        let mixed = judged(
            excesses.iter().zip(&self.rates[shape]).map(|(excess, rate)| excess.max(0.0) / rate).collect(),
        );
        if mixed.distance > single.distance { mixed } else { single }
    }

    /// The shapes of one name.
    pub fn shapes(&self, name: Letter) -> impl Iterator<Item = usize> {
        (0..self.outlines.len()).filter(move |&shape| self.outlines[shape].name == name)
    }

    /// The shape of this name that `y` is deepest in or nearest to, and its distance.
    pub fn nearest(&self, name: Letter, y: &[f64]) -> (usize, f64) {
        let each = self.shapes(name).map(|shape| (shape, self.distance(shape, y)));
        each.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0, FAR))
    }
}

/// The shares of the way from `a` to `b` between which the line is in the shape.
pub fn crossing(outline: &Outline, a: &[f64], b: &[f64]) -> Option<(f64, f64)> {
    let (mut enter, mut leave) = (0f64, 1f64);
    if let Some((centre, radius)) = &outline.ball {
        let [along, from] = [b, centre].map(|to| Vec::from_iter(to.iter().zip(a).map(|(to, a)| to - a)));
        let length = dot(&along, &along).max(f64::MIN_POSITIVE);
        let middle = dot(&along, &from) / length;
        let half = middle * middle - (dot(&from, &from) - radius * radius) / length;
        (enter, leave) = if half < 0.0 {
            return None;
        } else {
            (enter.max(middle - half.sqrt()), leave.min(middle + half.sqrt()))
        };
    } else {
        for face in &outline.faces {
            match [a, b].map(|y| dot(&face.normal, y) - face.offset) {
                [first, last] if first > 0.0 && last > 0.0 => return None,
                [first, last] if first > 0.0 => enter = enter.max(first / (first - last)),
                [first, last] if last > 0.0 => leave = leave.min(first / (first - last)),
                _ => {}
            }
        }
    }
    (enter <= leave).then_some((enter, leave))
}

/// The part of the output space that matters to a task. Its sides have the length 1.
pub struct Space<'a> {
    pub metric: Metric<'a>,
    pub start: Vec<f64>,
    pub sides: Vec<[f64; 2]>,
    /// The outputs that the states allow. They are infinite along axes that no shape limits.
    limits: Vec<[f64; 2]>,
}

/// Whether the shape limits this output.
pub fn limits(outline: &Outline, axis: usize) -> bool {
    outline.faces.iter().any(|face| face.normal[axis] != 0.0)
}

impl<'a> Space<'a> {
    pub fn new(plant: &'a Plant, start: &[f64]) -> Self {
        let (task, y) = (&plant.task, times(&plant.task.output, start));
        let (mut sides, mut ranges) = (Vec::new(), Vec::new());
        for (axis, row) in rows(&task.output).enumerate() {
            let terms =
                row.iter().zip(&task.states.lower).zip(&task.states.upper).filter(|((c, _), _)| **c != 0.0);
            let range = terms.fold([0.0; 2], |sum, ((c, a), b)| {
                [sum[0] + (c * a).min(c * b), sum[1] + (c * a).max(c * b)]
            });
            // Each face marks the place where it is nearest to the start.
            let faces = plant
                .outlines
                .iter()
                .flat_map(|outline| &outline.faces)
                .filter(|face| face.normal[axis] != 0.0);
            let marks = Vec::from_iter(faces.map(|f| {
                y[axis] + f.normal[axis] * (f.offset - dot(&f.normal, &y)) / dot(&f.normal, &f.normal)
            }));
            let [low, high] = [f64::min, f64::max]
                .map(|end| marks.iter().copied().fold(y[axis], end).clamp(range[0], range[1]));
            let noise = 100.0 * dot(row, &times(&plant.sketch.typical, row)).abs().sqrt();
            let pad = [high - low, range[1] - range[0], noise, 1.0]
                .into_iter()
                .find(|pad| pad.is_normal())
                .unwrap_or(1.0);
            sides.push([range[0].max(low - pad), range[1].min(high + pad)]);
            ranges.push(if marks.is_empty() { [f64::NEG_INFINITY, f64::INFINITY] } else { range });
        }
        let units = sides.iter().map(|[low, high]| if high > low { high - low } else { 1.0 }).collect();
        Self { metric: Metric::new(&plant.outlines, units), start: y, sides, limits: ranges }
    }

    /// The distance to the nearest limit of the states, its axis, and the sign of a step away from it.
    pub fn room(&self, y: &[f64]) -> (f64, usize, f64) {
        let each = self.limits.iter().zip(&self.metric.units).enumerate();
        let both = each.flat_map(|(axis, ([low, high], unit))| {
            [((y[axis] - low) / unit, axis, 1.0), ((high - y[axis]) / unit, axis, -1.0)]
        });
        both.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((FAR, 0, 1.0))
    }
}
