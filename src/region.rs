//! Closed sets of outputs, and the letters that a neighbourhood can show.
//!
//! The answer errs towards too many letters. For boxes it is exact, so touching boxes have no gap
//! along their seam. Polytopes and balls are judged one at a time.

use crate::automaton::Cube;
use crate::formula::Letter;
use crate::support::matrix::{Matrix, dot, norm, rows};

/// Sub-boxes visited before the boxes, too, are judged one at a time.
const MAX_SPLITS: usize = 2000;

#[derive(Debug, Clone)]
pub struct Bounds {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

impl Bounds {
    pub fn contains(&self, y: &[f64]) -> bool {
        y.iter().zip(&self.lower).zip(&self.upper).all(|((y, lower), upper)| lower <= y && y <= upper)
    }

    /// Each finite side, as `(axis, sign, bound)` for `sign * y[axis] <= bound`.
    pub fn sides(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        let both =
            |(axis, (&lower, &upper)): (usize, (&f64, &f64))| [(axis, -1.0, -lower), (axis, 1.0, upper)];
        self.lower.iter().zip(&self.upper).enumerate().flat_map(both).filter(|side| side.2.is_finite())
    }

    pub fn has_dimension(&self, dimension: usize) -> bool {
        self.lower.len() == dimension && self.upper.len() == dimension
    }
}

/// The number from `low` up to `high` that is whole periods away from `x`.
pub fn wrapped(x: f64, (low, high): (f64, f64)) -> f64 {
    let turned = if (low..high).contains(&x) { x } else { low + (x - low).rem_euclid(high - low) };
    if turned >= high { low } else { turned }
}

#[derive(Debug, Clone)]
pub enum Shape {
    Box(Bounds),
    /// `normals * y <= offsets`.
    Polytope {
        normals: Matrix,
        offsets: Vec<f64>,
    },
    Ball {
        centre: Vec<f64>,
        radius: f64,
    },
}

/// An interval whose ends may be left out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    pub low: f64,
    pub high: f64,
    pub low_open: bool,
    pub high_open: bool,
}

impl Span {
    pub fn closed(low: f64, high: f64) -> Self {
        Self { low, high, low_open: false, high_open: false }
    }

    pub fn hull(self, other: Self) -> Self {
        let first = if (self.low, self.low_open) <= (other.low, other.low_open) { self } else { other };
        let last = if (self.high, !self.high_open) >= (other.high, !other.high_open) { self } else { other };
        Self { high: last.high, high_open: last.high_open, ..first }
    }

    fn is_empty(self) -> bool {
        self.low > self.high || (self.low == self.high && (self.low_open || self.high_open))
    }

    fn above(self, low: f64, open: bool) -> Self {
        let binds = low > self.low || (low == self.low && open);
        if binds { Self { low, low_open: open, ..self } } else { self }
    }

    fn below(self, high: f64, open: bool) -> Self {
        let binds = high < self.high || (high == self.high && open);
        if binds { Self { high, high_open: open, ..self } } else { self }
    }
}

/// A neighbourhood in the output space.
#[derive(Debug, Clone, Copy)]
pub enum Probe<'a> {
    Ball { centre: &'a [f64], radius: f64 },
    Box(&'a [Span]),
}

impl Probe<'_> {
    /// Whether the probe meets `part`, a box inside the probe's own if it is one.
    fn meets(self, part: &[Span]) -> bool {
        let Probe::Ball { centre, radius } = self else {
            return !part.iter().any(|span| span.is_empty());
        };
        let (mut squares, mut attained) = (0.0, true);
        for (span, &c) in part.iter().zip(centre) {
            if span.is_empty() {
                return false;
            }
            attained &= !(span.low_open && c <= span.low || span.high_open && c >= span.high);
            squares += (span.low - c).max(c - span.high).max(0.0).powi(2);
        }
        squares.sqrt() < radius || (attained && squares.sqrt() == radius)
    }

    /// The least and greatest value of `normal * y`.
    fn extent(self, normal: &[f64]) -> (f64, f64) {
        match self {
            Probe::Ball { centre, radius } => {
                let (middle, reach) = (dot(normal, centre), radius * norm(normal));
                (middle - reach, middle + reach)
            }
            Probe::Box(spans) => spans.iter().zip(normal).fold((0.0, 0.0), |(low, high), (span, a)| {
                let (p, q) = (a * span.low, a * span.high);
                (low + p.min(q), high + p.max(q))
            }),
        }
    }

    /// The largest size of an entry.
    fn size(self, axis: usize) -> f64 {
        match self {
            Probe::Ball { centre, radius } => centre[axis].abs() + radius,
            Probe::Box(spans) => spans[axis].low.abs().max(spans[axis].high.abs()),
        }
    }

    /// Whether the least value of `normal * y` lies on a face that is left out.
    fn only_nears(self, normal: &[f64]) -> bool {
        let open = |(span, &a): (&Span, &f64)| (a > 0.0 && span.low_open) || (a < 0.0 && span.high_open);
        matches!(self, Probe::Box(spans) if spans.iter().zip(normal).any(open))
    }

    /// The least and greatest distance from `point`.
    fn distances(self, point: &[f64]) -> (f64, f64) {
        match self {
            Probe::Ball { centre, radius } => {
                let between = distance(centre, point);
                (between - radius, between + radius)
            }
            Probe::Box(spans) => {
                let (near, far) = spans.iter().zip(point).fold((0.0, 0.0), |(near, far), (span, p)| {
                    let (below, above) = (span.low - p, p - span.high);
                    (near + below.max(above).max(0.0).powi(2), far + below.min(above).powi(2))
                });
                (f64::sqrt(near), f64::sqrt(far))
            }
        }
    }

    /// Looks for a mixture of faces that cuts the probe off the polytope, by Hildreth's method for
    /// the nearest point. Any mixture is a valid half-space, so it may stop early.
    fn misses(self, normals: &Matrix, offsets: &[f64]) -> bool {
        let centre: Vec<f64> = match self {
            Probe::Ball { centre, .. } => centre.to_vec(),
            Probe::Box(spans) => spans.iter().map(|span| (span.low + span.high) / 2.0).collect(),
        };
        let (mut mixed, mut weights) = (vec![0.0; centre.len()], vec![0.0; offsets.len()]);
        for _ in 0..20 {
            for ((normal, offset), weight) in rows(normals).zip(offsets).zip(&mut weights) {
                let excess = dot(normal, &centre) - offset - dot(normal, &mixed);
                let step = (excess / dot(normal, normal)).max(-*weight);
                *weight += step;
                mixed.iter_mut().zip(normal).for_each(|(entry, a)| *entry += step * a);
            }
        }
        // The margin covers the rounding of the mixture, also where every face passes through the origin.
        let (mut mixed, mut size) = (vec![0.0; centre.len()], 0.0);
        for ((normal, offset), &weight) in rows(normals).zip(offsets).zip(&weights) {
            mixed.iter_mut().zip(normal).for_each(|(entry, a)| *entry += weight * a);
            size += weight
                * normal
                    .iter()
                    .enumerate()
                    .fold(offset.abs(), |sum, (axis, a)| sum + a.abs() * self.size(axis));
        }
        self.extent(&mixed).0 > dot(&weights, offsets) + 1e-12 * size
    }
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

impl Shape {
    pub fn has_dimension(&self, dimension: usize) -> bool {
        match self {
            Shape::Box(bounds) => bounds.has_dimension(dimension),
            Shape::Polytope { normals, offsets } => normals.dim() == (offsets.len(), dimension),
            Shape::Ball { centre, .. } => centre.len() == dimension,
        }
    }

    fn contains(&self, y: &[f64]) -> bool {
        match self {
            Shape::Box(bounds) => bounds.contains(y),
            Shape::Polytope { normals, offsets } => {
                rows(normals).zip(offsets).all(|(normal, &offset)| dot(normal, y) <= offset)
            }
            Shape::Ball { centre, radius } => distance(centre, y) <= *radius,
        }
    }

    /// Whether all of the probe is inside, all of it is outside, or neither is known.
    fn judge(&self, probe: Probe) -> Option<bool> {
        let (inside, outside) = match (self, probe) {
            (Shape::Box(Bounds { lower, upper }), Probe::Box(spans)) => {
                let sides = || spans.iter().zip(lower).zip(upper);
                (
                    sides().all(|((span, &low), &high)| low <= span.low && span.high <= high),
                    sides().any(|((span, &low), &high)| span.above(low, false).below(high, false).is_empty()),
                )
            }
            (Shape::Box(Bounds { lower, upper }), Probe::Ball { centre, radius }) => {
                let beyond = || centre.iter().zip(lower).zip(upper).map(|((c, l), u)| (l - c).max(c - u));
                let apart = beyond().map(|d| d.max(0.0).powi(2)).sum::<f64>().sqrt();
                (beyond().all(|d| d <= -radius), apart > radius)
            }
            (Shape::Polytope { normals, offsets }, _) => {
                let faces = || rows(normals).zip(offsets).map(|(a, &b)| (probe.extent(a), b));
                let cutting = faces().filter(|&((_, high), b)| high > b).count();
                let mut beyond = faces().zip(rows(normals));
                let outside = beyond.any(|(((low, _), b), a)| low > b || (low == b && probe.only_nears(a)));
                (cutting == 0, outside || (cutting > 1 && probe.misses(normals, offsets)))
            }
            (Shape::Ball { centre, radius }, _) => {
                let (near, far) = probe.distances(centre);
                (far <= *radius, near > *radius)
            }
        };
        (inside || outside).then_some(inside)
    }
}

/// The shapes of all regions, each with the bit of its name.
#[derive(Debug, Clone)]
pub struct Regions(pub Vec<(Letter, Shape)>);

impl Regions {
    pub fn letter(&self, y: &[f64]) -> Letter {
        self.0.iter().filter(|(_, shape)| shape.contains(y)).fold(0, |letter, (name, _)| letter | name)
    }

    /// One cube that holds every letter of the probe.
    pub fn rough(&self, probe: Probe) -> Cube {
        let (mut holds, mut unsure) = (0, 0);
        for (name, shape) in &self.0 {
            match shape.judge(probe) {
                Some(true) => holds |= name,
                Some(false) => {}
                None => unsure |= name,
            }
        }
        Cube { holds, unsure: unsure & !holds }
    }

    /// Cubes that hold every letter of the probe, sorted.
    pub fn letters(&self, probe: Probe) -> Vec<Cube> {
        let rough = self.rough(probe);
        let (mut boxes, mut curved) = (Vec::new(), 0);
        for (name, shape) in self.0.iter().filter(|(name, _)| name & rough.unsure != 0) {
            match (shape.judge(probe), shape) {
                (Some(_), _) => {}
                (None, Shape::Box(bounds)) => boxes.push((*name, bounds)),
                (None, _) => curved |= name,
            }
        }
        let whole = match probe {
            Probe::Ball { centre, .. } => vec![Span::closed(f64::NEG_INFINITY, f64::INFINITY); centre.len()],
            Probe::Box(spans) => spans.to_vec(),
        };
        let mut found = Vec::new();
        let mut open = vec![(whole, rough.holds, 0)];
        for _ in 0..MAX_SPLITS {
            let Some((mut part, holds, next)) = open.pop() else {
                found.sort_unstable_by_key(|cube: &Cube| cube.holds);
                found.dedup();
                return found;
            };
            if !probe.meets(&part) {
                continue;
            }
            let Some(at) = (next..boxes.len()).find(|&at| boxes[at].0 & holds == 0) else {
                found.push(Cube { holds, unsure: curved & !holds });
                continue;
            };
            // Peel off the slabs outside the box, axis by axis. What is left is inside.
            let (name, Bounds { lower, upper }) = boxes[at];
            for axis in 0..part.len() {
                let span = part[axis];
                for slab in [span.below(lower[axis], true), span.above(upper[axis], true)] {
                    part[axis] = slab;
                    if probe.meets(&part) {
                        open.push((part.clone(), holds, at + 1));
                    }
                }
                part[axis] = span.above(lower[axis], false).below(upper[axis], false);
            }
            open.push((part, holds | name, at + 1));
        }
        vec![rough]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(lower: [f64; 2], upper: [f64; 2]) -> Shape {
        Shape::Box(Bounds { lower: lower.to_vec(), upper: upper.to_vec() })
    }

    fn letters(regions: &Regions, centre: [f64; 2], radius: f64) -> Vec<Letter> {
        regions.letters(Probe::Ball { centre: &centre, radius }).iter().map(|cube| cube.holds).collect()
    }

    #[test]
    fn touching_boxes_have_no_gap() {
        let regions = Regions(vec![(1, square([0., 0.], [1., 1.])), (2, square([1., 0.], [2., 1.]))]);
        assert_eq!(letters(&regions, [1.05, 0.5], 0.2), [1, 2, 3]);
    }

    #[test]
    fn the_ball_is_round() {
        let regions = Regions(vec![(1, square([0., 0.], [1., 1.]))]);
        assert_eq!(letters(&regions, [1.3, 1.3], 0.4), [0]);
        assert_eq!(letters(&regions, [1.3, 1.3], 0.45), [0, 1]);
    }

    #[test]
    fn a_box_that_touches_a_cone_from_the_origin_is_not_outside_it() {
        let wedge = Shape::Polytope {
            normals: ndarray::array![[5., -1., -4.], [-1., 7., -6.]],
            offsets: vec![0., 0.],
        };
        for k in 1..400 {
            // The corner (3, 3, 3) lies on both faces.
            let spans = [
                Span::closed(3.0, 4.0 + f64::from(k) / 397.0),
                Span::closed(3.0, 4.3),
                Span::closed(2.9, 3.0),
            ];
            assert_ne!(wedge.judge(Probe::Box(&spans)), Some(false), "{k}");
        }
        for k in 1..400 {
            let (a, b) = (0.1 + f64::from(k) / 97.0, 0.3 + f64::from(k % 17) / 7.0);
            let cone = Shape::Polytope { normals: ndarray::array![[a, 1.], [b, -1.]], offsets: vec![0., 0.] };
            let spans = [Span::closed(0.0, 0.3), Span::closed(-0.7, 0.1 * f64::from(k % 9 + 1))];
            assert_ne!(cone.judge(Probe::Box(&spans)), Some(false), "{k}");
        }
    }

    #[test]
    fn a_sharp_corner_reaches_no_further_than_its_tip() {
        let wedge =
            Shape::Polytope { normals: ndarray::array![[0.5, 1.], [0.5, -1.]], offsets: vec![0., 0.] };
        assert_eq!(wedge.judge(Probe::Ball { centre: &[1., 0.], radius: 0.9 }), Some(false));
        assert_eq!(wedge.judge(Probe::Ball { centre: &[1., 0.], radius: 1.01 }), None);
    }
}
