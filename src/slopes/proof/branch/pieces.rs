//! The noise that is not additive, cut into boxes. Each has at most its chance, and an interval for its mean.
//!
//! Each independent source has a binary tree of boxes. Its *roots* are some that cover it, and a *piece* takes one
//! box from each source. Images are tabulated for the pieces of roots, and narrowed from there.

use std::collections::BinaryHeap;

use rand::{Rng, RngExt};

use crate::dynamics::Interval;
use crate::noise::{Law, PARTS, REACH, normal_cdf};
use crate::side::{larger, smaller};
use crate::slopes::proof::images::{DRAWS, Image};
use crate::support::matrix::{Matrix, rows};

/// A piece is not worth splitting once its source makes less than this share of the image's width.
const WORTH: f64 = 0.15;
/// A box with less than this chance, or this deep in its tree, is a leaf.
const RARE: f64 = 1e-13;
const DEEP: usize = 48;

#[derive(Debug, Clone)]
pub enum Source {
    Law(Law),
    /// Equally likely rows.
    Rows(Matrix),
}

/// A part of a law: its chance, and for each draw its range and that of its mean.
#[derive(Debug, Clone)]
struct Node {
    mass: f64,
    sides: Vec<[Interval; 2]>,
    /// The first of the two, or 0 for a leaf.
    children: usize,
}

impl Source {
    fn leaves(&self) -> Vec<Node> {
        let leaf = |mass: f64, sides| Node { mass, sides, children: 0 };
        match self {
            Source::Rows(all) => {
                let sides = |row: &[f64]| row.iter().map(|&entry| [Interval::point(entry); 2]).collect();
                rows(all).map(|row| leaf((all.nrows() as f64).recip(), sides(row))).collect()
            }
            Source::Law(Law::Table(table)) => Vec::from_iter(table.pieces().iter().map(|piece| {
                let range = Interval::new(piece.low, piece.high);
                leaf(
                    piece.mass,
                    vec![[range, if table.blur > 0.0 { range } else { Interval::point(range.middle()) }]],
                )
            })),
            &Source::Law(Law::Normal(std)) => Vec::from_iter((0..PARTS).map(|at| {
                let [low, high] = [at, at + 1].map(|end| REACH * (2.0 * end as f64 / PARTS as f64 - 1.0));
                // The density's logarithm has at most the slope `z`, which moves the mean by at most `z width^2 / 12`.
                let (range, scale) = (Interval::new(low, high), Interval::point(std));
                let drift = range.magnitude() * range.width().powi(2) / 12.0;
                let mean = Interval::new(range.middle() - drift, range.middle() + drift);
                leaf(
                    (normal_cdf(-low.abs()) - normal_cdf(-high.abs())).abs(),
                    vec![[scale * range, scale * mean]],
                )
            })),
        }
    }
}

fn merged(leaves: &[Node]) -> Node {
    let mass: f64 = leaves.iter().map(|leaf| leaf.mass).sum();
    let side = |draw: usize| {
        let range = leaves.iter().fold(leaves[0].sides[draw][0], |hull, leaf| hull.hull(leaf.sides[draw][0]));
        let mean = |end: fn(Interval) -> f64| {
            let sum: f64 = leaves.iter().map(|leaf| leaf.mass * end(leaf.sides[draw][1])).sum();
            (sum / mass).clamp(range.low, range.high)
        };
        [range, Interval::new(mean(|mean| mean.low), mean(|mean| mean.high))]
    };
    Node { mass, sides: (0..leaves[0].sides.len()).map(side).collect(), children: 0 }
}

#[derive(Debug)]
struct Tree {
    nodes: Vec<Node>,
    /// The number of its first draw.
    first: usize,
}

impl Tree {
    /// With up to `count` roots.
    fn new(source: &Source, first: usize, count: usize) -> (Self, Vec<usize>) {
        let mut leaves = source.leaves();
        let mut tree = Self { nodes: vec![merged(&leaves)], first };
        let scale = |draw: usize| {
            let middle = tree.nodes[0].sides[draw][1].middle();
            let root = |leaf: &Node| leaf.mass * (leaf.sides[draw][1].middle() - middle).abs().sqrt();
            leaves.iter().map(root).sum::<f64>().powi(2).max(f64::MIN_POSITIVE)
        };
        let scales = Vec::from_iter((0..leaves[0].sides.len()).map(scale));
        let widths = |node: &Node| {
            Vec::from_iter(node.sides.iter().zip(&scales).map(|(side, scale)| side[0].width() / scale))
        };
        let mut open = vec![(0, 0, &mut leaves[..])];
        while let Some((at, depth, leaves)) = open.pop() {
            let (node, widths) = (&tree.nodes[at], widths(&tree.nodes[at]));
            let draw = (0..widths.len()).max_by(|&a, &b| widths[a].total_cmp(&widths[b])).unwrap_or(0);
            let place = |leaf: &Node| leaf.sides[draw][0].middle();
            if widths[draw] == 0.0 || leaves.len() == 1 || node.mass < RARE || depth == DEEP {
                continue;
            }
            leaves.sort_by(|a, b| place(a).total_cmp(&place(b)));
            let (mean, top) = (node.sides[draw][1].middle(), place(&leaves[leaves.len() - 1]));
            let cut = leaves.partition_point(|leaf| place(leaf) <= mean && place(leaf) < top).max(1);
            tree.nodes[at].children = tree.nodes.len();
            for half in <[_; 2]>::from(leaves.split_at_mut(cut)) {
                tree.nodes.push(merged(half));
                open.push((tree.nodes.len() - 1, depth + 1, half));
            }
        }
        // Rare boxes count for more than their chance, as the risk tends to lie there.
        let urgency = |at: usize| {
            let (node, widest) = (&tree.nodes[at], widths(&tree.nodes[at]).into_iter().fold(0.0, f64::max));
            (node.children > 0, (node.mass.sqrt() * widest.min(4.0).powi(2)).to_bits(), at)
        };
        let mut roots = BinaryHeap::from([urgency(0)]);
        while let Some(&(true, _, at)) = roots.peek().filter(|_| roots.len() < count) {
            roots.pop();
            roots.extend([0, 1].map(|half| urgency(tree.nodes[at].children + half)));
        }
        let roots = roots.into_sorted_vec().into_iter().map(|root| root.2).collect();
        (tree, roots)
    }
}

/// A node of each tree.
pub type Piece = [usize; DRAWS];

#[derive(Debug)]
pub struct Pieces {
    trees: Vec<Tree>,
    /// The pieces of roots, and the range of each draw on them.
    pub roots: Vec<Piece>,
    pub boxes: Vec<Vec<Interval>>,
}

/// An image for one piece.
pub struct Narrowed<const N: usize> {
    /// Its ends hold for every draw, and its affine form for their mean.
    pub image: Image<N>,
    pub mass: f64,
    /// If it is worth splitting: the source to split, and the first of its two nodes.
    pub split: Option<(usize, usize)>,
}

impl Pieces {
    /// Each source comes with the most roots that it should have.
    pub fn new(sources: &[(Source, usize)]) -> Self {
        let mut pieces = Self { trees: vec![], roots: vec![[0; DRAWS]], boxes: vec![vec![]] };
        for (at, (source, count)) in sources.iter().enumerate() {
            let (tree, roots) = Tree::new(source, pieces.boxes[0].len(), *count);
            let longer = |(piece, ranges): (&Piece, &Vec<Interval>), root: usize| {
                let (mut piece, own) = (*piece, tree.nodes[root].sides.iter().map(|side| side[0]));
                piece[at] = root;
                (piece, ranges.iter().copied().chain(own).collect())
            };
            let shorter = pieces.roots.iter().zip(&pieces.boxes);
            (pieces.roots, pieces.boxes) =
                shorter.flat_map(|old| roots.iter().map(move |&root| longer(old, root))).unzip();
            pieces.trees.push(tree);
        }
        pieces
    }

    pub fn is_empty(&self) -> bool {
        self.trees.is_empty()
    }

    pub fn mass(&self, piece: &Piece) -> f64 {
        self.trees.iter().zip(piece).map(|(tree, &at)| tree.nodes[at].mass).product()
    }

    /// Draws from within a piece.
    pub fn sample(&self, piece: Piece, random: &mut impl Rng) -> Vec<f64> {
        let mut draws = Vec::new();
        for (Tree { nodes, .. }, mut at) in self.trees.iter().zip(piece) {
            while let first @ 1.. = nodes[at].children {
                at = first + usize::from(random.random::<f64>() * nodes[at].mass > nodes[first].mass);
            }
            draws.extend(nodes[at].sides.iter().map(|side| side[1].middle()));
        }
        draws
    }

    /// From the image of the piece of roots number `root`, with its slopes by the draws.
    pub fn whole<const N: usize>(
        &self,
        root: usize,
        image: Image<N>,
        columns: [[f64; N]; DRAWS],
        halves: &[f64; N],
    ) -> Whole<'_, N> {
        let still = std::array::from_fn(|axis| {
            let cell: f64 = (0..N).map(|other| image.jacobian[other][axis].abs() * halves[other]).sum();
            image.pushes.iter().fold(cell + image.radius[axis], |sum, push| sum + push[axis].abs())
        });
        let (ranges, mut origin) = (&self.boxes[root], image.centre);
        let mut gross = origin.map(f64::abs);
        for (range, column) in ranges.iter().zip(&columns) {
            for axis in 0..N {
                origin[axis] -= column[axis] * range.middle();
                gross[axis] += 2.0 * column[axis].abs() * range.magnitude();
            }
        }
        let slips = std::array::from_fn(|axis| 16.0 * f64::EPSILON * (gross[axis] + still[axis]));
        Whole { trees: &self.trees, image, columns, origin, still, slips }
    }
}

/// The image of a piece of roots, ready to be narrowed.
pub struct Whole<'a, const N: usize> {
    trees: &'a [Tree],
    image: Image<N>,
    columns: [[f64; N]; DRAWS],
    /// Its centre if the draws were 0, its half-width without them, and room for the rounding of those.
    origin: [f64; N],
    still: [f64; N],
    slips: [f64; N],
}

impl<const N: usize> Whole<'_, N> {
    /// For a piece within. A plane that is below a field between the ends is, at the draws' mean, below the
    /// field's expectation.
    #[inline(always)]
    pub fn narrowed(&self, piece: &Piece) -> Narrowed<N> {
        let (mut image, mut mass, mut widest) =
            (Image { centre: self.origin, ..self.image }, 1.0, (WORTH, None));
        let (mut middle, mut reach) = (self.origin, [0.0; N]);
        for (source, (tree, &at)) in self.trees.iter().zip(piece).enumerate() {
            let (node, mut own) = (&tree.nodes[at], [0.0; N]);
            mass *= node.mass;
            for (column, [range, mean]) in self.columns[tree.first..].iter().zip(&node.sides) {
                for axis in 0..N {
                    middle[axis] += column[axis] * range.middle();
                    own[axis] += column[axis].abs() * range.width() / 2.0;
                    image.centre[axis] += column[axis] * mean.middle();
                    image.radius[axis] += column[axis].abs() * mean.width() / 2.0;
                }
            }
            for axis in 0..N {
                reach[axis] += own[axis];
                if node.children > 0 && own[axis] > widest.0 * (own[axis] + self.still[axis]) {
                    widest = (own[axis] / (own[axis] + self.still[axis]), Some((source, node.children)));
                }
            }
        }
        // An end that is NaN marks an image that is undefined, and stays.
        for axis in 0..N {
            let reach = reach[axis] + self.still[axis] + self.slips[axis];
            image.low[axis] = larger(middle[axis] - reach, image.low[axis]);
            image.high[axis] = smaller(middle[axis] + reach, image.high[axis]);
        }
        Narrowed { image, mass, split: widest.1 }
    }
}
