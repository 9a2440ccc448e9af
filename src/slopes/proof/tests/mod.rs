//! Planes against the field that they were read from, at sampled points. The fields are rough, so that every
//! error term is needed somewhere.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::branch::{Expectation, Pieces};
use super::images::{Images, Kind};
use super::*;
use crate::dynamics::{Binary, Dynamics, Interval, Node, Unary};
use crate::grid::Grid;
use crate::policy::Steering;
use crate::side::Side;

/// `(x0 + 0.3 x1 + 0.5 u, sin(2 x1) + 0.4 x0 u)`.
fn dynamics() -> Dynamics {
    use Node::{Constant, Variable};
    let [add, multiply] =
        [Binary::Add, Binary::Multiply].map(|function| move |a, b| Node::Binary(function, a, b));
    let mut nodes = vec![Variable(0), Variable(1), Variable(2), Constant(0.3), Constant(0.5), Constant(0.4)];
    nodes.extend([multiply(3, 1), multiply(4, 2), add(0, 6), add(8, 7)]);
    nodes.extend([add(1, 1), Node::Unary(Unary::Sin, 10), multiply(0, 2)]);
    nodes.extend([multiply(5, 12), add(11, 13)]);
    Dynamics::new(nodes, vec![9, 14], 1).unwrap()
}

fn lines(count: usize, half: f64) -> Vec<f64> {
    (0..=count).map(|at| half * (2.0 * at as f64 / count as f64 - 1.0)).collect()
}

/// The mean of what the planes lose. Each must be below the field, for all inputs or else for its action.
fn check(roughness: f64, covers: bool) -> f64 {
    let (mut random, monitor, dynamics) = (ChaCha8Rng::seed_from_u64(0), Monitor::default(), dynamics());
    let (grid, axes) =
        (Grid::new(vec![lines(6, 1.0); 2]).unwrap(), [0; 2].map(|_| Axis::padded(&lines(20, 2.5))));
    let inputs = Interval::new(-1.0, 1.0);
    let moves = if covers {
        covers::tree(vec![inputs], &[0; 3], 1, &grid)
    } else {
        Vec::from_iter([-1.0, 0.2, 1.0].map(|u| vec![Interval::point(u)]))
    };
    let (cells, mut loss) = (Axis::of_grid::<2>(&grid), 0.0);
    let images =
        Images::new(&dynamics, &cells, [&moves, &[vec![]], &[vec![]]], [Kind::Noisy; 2], &monitor).unwrap();
    let (side, pieces) = (if covers { Side::Upper } else { Side::Lower }, Pieces::new(&[]));
    let all = Moves {
        steering: &Steering::Free,
        side,
        steps: moves.clone(),
        is_tree: true,
        pushes: vec![vec![]],
        glances: vec![0],
    };
    for _ in 0..30 {
        let ([a, b], mut shake) =
            ([0; 2].map(|_| random.random_range(-0.09..0.09)), || roughness * random.random_range(-1.0..1.0));
        let planes = Vec::from_iter((0..22 * 22).map(|at| {
            let value = 0.5 + a * axes[0].centres[at / 22] + b * axes[1].centres[at % 22] + shake();
            Plane { value, slopes: [a + 4.0 * shake(), b + 4.0 * shake()] }
        }));
        let field = Field::new(&axes, &planes);
        let only = Expectation::new(1.0, images.cursor(), Reader::new(field, [0.0; 2]), &pieces, 0.0);
        let mut mover = Mover::new(&all, vec![only], 0.0);
        for cell in (0..36).map(|at| Cell::new(&cells, at)) {
            mover.enter(0, &cell.index, &cell.halves);
            let (plane, step) = mover.best((0, 0));
            let mut least = f64::INFINITY;
            for _ in 0..100 {
                let [first, second, u] = [0; 3].map(|_| random.random_range(-1.3..1.3f64).clamp(-1.0, 1.0));
                let offsets = [first * cell.halves[0], second * cell.halves[1]];
                let mut x = [0, 1].map(|axis| cells[axis].centres[cell.index[axis]] + offsets[axis]);
                dynamics.advance(&mut x, &[if covers { u } else { moves[step][0].low }], &mut Vec::new());
                least = least.min(field.at(&x) - plane.value - field::dot(&plane.slopes, &offsets));
            }
            assert!(least > -1e-12, "{least}");
            loss += least / (30.0 * 36.0);
        }
    }
    loss
}

#[test]
fn the_plane_of_an_action_is_below_the_field() {
    assert!(check(0.0, false) < 0.002 && check(0.01, false) < 0.02);
}

#[test]
fn the_plane_of_all_inputs_is_below_the_field() {
    assert!(check(0.0, true) < 0.004 && check(0.01, true) < 0.02);
}

#[test]
fn planes_that_cross_meet_below_both() {
    let (a, b) = (Plane { value: 0.5, slopes: [0.2] }, Plane { value: 0.625, slopes: [-0.05] });
    assert_eq!(a.meet(b, &[1.0]), Plane { value: 0.375, slopes: [0.2] });
    assert_eq!(b.meet(a, &[0.25]), a);
}

#[test]
fn a_sheared_grid_covers_every_corner() {
    let grid = Grid::new(vec![lines(7, 1.0), vec![2.0, 2.1, 5.0]]).unwrap();
    let edges = covers::sheared(&grid, 0, &[1.0, -0.5], 1.0);
    assert!((-3.51..-3.5).contains(&edges[0]) && (1e-15..0.3).contains(&edges[edges.len() - 1]));
}

#[test]
fn inputs_without_a_column_join_the_rest() {
    let (dynamics, cells) =
        (Dynamics::new(vec![Node::Variable(4)], vec![0], 4).unwrap(), [Axis::new(lines(1, 1.0))]);
    let images = Images::new(
        &dynamics,
        &cells,
        [&[vec![Interval::new(1.0, 3.0); 4]], &[vec![]], &[vec![]]],
        [Kind::Noisy],
        &Monitor::default(),
    )
    .unwrap();
    let mut cursor = images.cursor();
    cursor.enter(&[0]);
    assert!((1.0..1.01).contains(&cursor.image(0, 0).radius[0]));
}
