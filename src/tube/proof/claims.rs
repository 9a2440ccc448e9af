//! Claims that an output is inside or outside a shape, the half-spaces that make them true, and the
//! words that they allow.
//!
//! The half-spaces err inwards, and the words towards too many.

use std::f64::consts::{PI, TAU};

use rustc_hash::FxHashMap;

use crate::automaton::{Automaton, Cube};
use crate::formula::Letter;
use crate::region::{Regions, Shape};
use crate::support::matrix::{dot, norm, rows};

/// The relative rounding of a face that is computed from others, with much to spare.
const SLIP: f64 = 1e-13;
const POLYGON: usize = 24;

#[derive(Debug, Clone, PartialEq)]
pub struct Claim {
    pub shape: usize,
    /// `None` is inside. Outside a ball, this is a direction from its centre. Outside another shape,
    /// it weighs the faces, and the output is beyond their weighted sum.
    pub outside: Option<Vec<f64>>,
}

/// The half-space `normal * y <= offset`.
#[derive(Debug, Clone)]
pub struct Face {
    pub normal: Vec<f64>,
    pub offset: f64,
    /// The sizes that the normal's entries would have if nothing had cancelled.
    pub gross: Vec<f64>,
}

impl Face {
    fn new(normal: Vec<f64>, offset: f64) -> Self {
        Self { gross: normal.iter().map(|a| a.abs()).collect(), normal, offset }
    }
}

#[derive(Debug, Clone)]
pub struct Outline {
    pub name: Letter,
    /// The shape itself, or for a ball a polytope within it.
    pub faces: Vec<Face>,
    pub ball: Option<(Vec<f64>, f64)>,
}

/// Unit normals, and how far from the origin their faces may be to lie within the unit ball.
fn inscribed(dimension: usize) -> (Vec<Vec<f64>>, f64) {
    if dimension == 2 {
        let angles = (0..POLYGON).map(|k| TAU * k as f64 / POLYGON as f64);
        return (angles.map(|a| vec![libm::cos(a), libm::sin(a)]).collect(), libm::cos(PI / POLYGON as f64));
    }
    if dimension > 4 {
        let unit = |k: usize| (0..dimension).map(|i| f64::from(i == k / 2) * [1.0, -1.0][k % 2]).collect();
        return ((0..2 * dimension).map(unit).collect(), (dimension as f64).sqrt().recip());
    }
    // With all normals of entries -1, 0 and 1, the `k` largest entries of a point sum to at most
    // `sqrt(k)`. The farthest point then has the entries `sqrt(k) - sqrt(k - 1)`.
    let signs =
        |code: usize| (0..dimension as u32).map(|i| (code / 3usize.pow(i) % 3) as f64 - 1.0).collect();
    let normals = (0..3usize.pow(dimension as u32)).map(signs).filter(|a: &Vec<f64>| norm(a) > 0.0);
    let corner: Vec<f64> = (0..dimension).map(|k| (k as f64 + 1.0).sqrt() - (k as f64).sqrt()).collect();
    (normals.map(|a| a.iter().map(|entry| entry / norm(&a)).collect()).collect(), norm(&corner).recip())
}

impl Outline {
    fn new(name: Letter, shape: &Shape) -> Self {
        let mut outline = Self { name, faces: vec![], ball: None };
        match shape {
            Shape::Box(bounds) => {
                for (axis, sign, offset) in bounds.sides() {
                    let normal = (0..bounds.lower.len()).map(|i| if i == axis { sign } else { 0.0 });
                    outline.faces.push(Face::new(normal.collect(), offset));
                }
            }
            Shape::Polytope { normals, offsets } => {
                outline.faces.extend(rows(normals).zip(offsets).map(|(a, &b)| Face::new(a.to_vec(), b)));
            }
            Shape::Ball { centre, radius } => {
                let (normals, share) = inscribed(centre.len());
                let reach = share * radius - SLIP * (radius + norm(centre));
                outline.faces.extend(normals.iter().map(|a| Face::new(a.clone(), dot(a, centre) + reach)));
                outline.ball = Some((centre.clone(), *radius));
            }
        }
        outline
    }

    /// The number of weights in a claim to be outside.
    pub fn weights(&self) -> usize {
        self.ball.as_ref().map_or(self.faces.len(), |(centre, _)| centre.len())
    }

    /// A half-space that does not touch the shape.
    pub fn beyond(&self, weights: &[f64], dimension: usize) -> Face {
        let mut face = Face::new(vec![0.0; dimension], 0.0);
        let mut size = 0.0;
        if let Some((centre, radius)) = &self.ball {
            let length = weights.iter().fold(0.0, |length, &weight| libm::hypot(length, weight));
            face = Face::new(weights.iter().map(|a| -a).collect(), -dot(weights, centre) - radius * length);
            size = length * (radius + norm(centre));
        } else {
            for (own, &weight) in self.faces.iter().zip(weights).filter(|(_, weight)| **weight > 0.0) {
                face.normal.iter_mut().zip(&own.normal).for_each(|(entry, a)| *entry -= weight * a);
                face.gross.iter_mut().zip(&own.gross).for_each(|(entry, a)| *entry += weight * a);
                face.offset -= weight * own.offset;
                size += weight * own.offset.abs();
            }
        }
        face.offset -= SLIP * size + f64::MIN_POSITIVE;
        face
    }
}

pub fn outlines(regions: &Regions) -> Vec<Outline> {
    regions.0.iter().map(|(name, shape)| Outline::new(*name, shape)).collect()
}

/// The letters of outputs that satisfy the claims.
pub fn cube(outlines: &[Outline], claims: &[Claim]) -> Cube {
    let (mut holds, mut open) = (0, vec![true; outlines.len()]);
    for claim in claims {
        match claim.outside {
            None => holds |= outlines[claim.shape].name,
            Some(_) => open[claim.shape] = false,
        }
    }
    let possible = outlines.iter().zip(open).filter(|(_, open)| *open).fold(0, |all, (o, _)| all | o.name);
    Cube { holds, unsure: possible & !holds }
}

/// Follows all the words that a sequence of cubes allows.
pub struct Reader<'a> {
    automaton: &'a Automaton,
    known: FxHashMap<Cube, FxHashMap<u32, Vec<u32>>>,
}

impl<'a> Reader<'a> {
    pub fn new(automaton: &'a Automaton) -> Self {
        Self { automaton, known: FxHashMap::default() }
    }

    /// The sorted locations that `cube` leads to from those in `open`, less the accepting one.
    pub fn step(&mut self, open: &[u32], cube: Cube) -> Vec<u32> {
        let (known, mut next) = (self.known.entry(cube).or_default(), Vec::new());
        for &location in open {
            next.extend(
                &*known.entry(location).or_insert_with(|| self.automaton.successors(location as usize, cube)),
            );
        }
        next.retain(|&location| Some(location as usize) != self.automaton.accepting);
        next.sort_unstable();
        next.dedup();
        next
    }

    /// After how many of the cubes every word is accepted from `location`, if ever.
    pub fn accepts(&mut self, location: usize, cubes: impl IntoIterator<Item = Cube>) -> Option<usize> {
        let mut open = vec![location as u32];
        let last = cubes.into_iter().position(|cube| {
            open = self.step(&open, cube);
            open.is_empty()
        });
        last.map(|last| last + 1)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_polytope_of_a_ball_lies_within_it_and_nearly_fills_it() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        for dimension in 1..7 {
            let outline = Outline::new(1, &Shape::Ball { centre: vec![0.0; dimension], radius: 2.0 });
            let farthest = (0..20_000).map(|_| {
                let ray: Vec<f64> = (0..dimension).map(|_| random.random_range(-1.0..1.0)).collect();
                norm(&ray) / outline.faces.iter().map(|f| dot(&f.normal, &ray) / f.offset).fold(0.0, f64::max)
            });
            assert!((1.8..=2.0).contains(&farthest.fold(0.0, f64::max)), "{dimension}");
        }
    }

    #[test]
    fn a_half_space_beyond_a_shape_leaves_out_its_boundary() {
        let ball = Outline::new(1, &Shape::Ball { centre: vec![1.0, 0.0], radius: 2.0 });
        let wedge =
            Outline::new(1, &Shape::Polytope { normals: ndarray::array![[1.0, 0.0]], offsets: vec![0.0] });
        for (face, edge) in [(ball.beyond(&[0.5, 0.0], 2), 3.0), (wedge.beyond(&[2.0], 2), 0.0)] {
            let holds = |x: f64| dot(&face.normal, &[x, 0.0]) <= face.offset;
            assert!(!holds(edge) && holds(edge + 1e-9));
        }
    }
}
