//! Functions that are affine on each box of a grid, and lie below a score.

use crate::grid::Grid;
use crate::side::{larger, smaller};

/// `value + slopes . (x - centre)` on a box with that centre.
#[derive(Debug, Clone, Copy, PartialEq)]
#[repr(C)]
pub struct Plane<const N: usize> {
    pub value: f64,
    pub slopes: [f64; N],
}

impl<const N: usize> Default for Plane<N> {
    fn default() -> Self {
        Self::flat(0.0)
    }
}

impl<const N: usize> Plane<N> {
    pub const fn flat(value: f64) -> Self {
        Self { value, slopes: [0.0; N] }
    }

    /// Each plane's value and then its slopes, without a copy.
    pub fn flatten(planes: Vec<Self>) -> Vec<f64> {
        let mut planes = std::mem::ManuallyDrop::new(planes);
        // SAFETY: a plane is `N + 1` numbers, with their alignment and no padding.
        unsafe {
            Vec::from_raw_parts(
                planes.as_mut_ptr().cast(),
                (N + 1) * planes.len(),
                (N + 1) * planes.capacity(),
            )
        }
    }

    /// How far it falls below its value, on a box of these half-widths.
    #[inline(always)]
    pub fn tilt(&self, halves: &[f64; N]) -> f64 {
        (0..N).map(|axis| self.slopes[axis].abs() * halves[axis]).sum()
    }

    /// The greatest value of a plane with these `slopes` that stays below this one.
    #[inline(always)]
    pub fn under(&self, slopes: &[f64; N], halves: &[f64; N]) -> f64 {
        self.value - (0..N).map(|axis| (self.slopes[axis] - slopes[axis]).abs() * halves[axis]).sum::<f64>()
    }

    /// A plane below both, which is parallel to the lower one.
    #[inline(always)]
    pub fn meet(self, other: Self, halves: &[f64; N]) -> Self {
        let (low, high) = if self.value <= other.value { (self, other) } else { (other, self) };
        Self { value: smaller(low.value, high.under(&low.slopes, halves)), ..low }.less(0.0)
    }

    /// Lowered until its value is at most `cap`, if there is one.
    #[inline(always)]
    pub fn capped(self, cap: Option<&f64>) -> Self {
        cap.map_or(self, |cap| self.less(larger(self.value - cap, 0.0)))
    }

    /// Adds `weight` times another.
    #[inline(always)]
    pub fn add(&mut self, weight: f64, other: &Self) {
        self.value += weight * other.value;
        (0..N).for_each(|axis| self.slopes[axis] += weight * other.slopes[axis]);
    }

    /// Lowered by `charge`. Scores are never negative, so 0 replaces a plane that is no better on average.
    #[inline(always)]
    pub fn less(self, charge: f64) -> Self {
        if self.value > charge { Self { value: self.value - charge, ..self } } else { Self::default() }
    }
}

/// Intervals that own their lower ends.
#[derive(Debug, Clone)]
pub struct Axis {
    pub edges: Vec<f64>,
    pub centres: Vec<f64>,
    /// 0 for an unbounded interval, on which planes are level.
    pub halves: Vec<f64>,
    /// The interval at the start of each of some equal buckets.
    buckets: Vec<u32>,
    origin: f64,
    scale: f64,
}

impl Axis {
    pub fn new(edges: Vec<f64>) -> Self {
        let middle = |ends: &[f64]| match (ends[0].is_finite(), ends[1].is_finite()) {
            (true, true) => {
                let centre = ends[0] / 2.0 + ends[1] / 2.0;
                (centre, larger(centre - ends[0], ends[1] - centre))
            }
            (true, false) => (ends[0], 0.0),
            _ => (ends[1], 0.0),
        };
        let (centres, halves): (Vec<f64>, _) = edges.windows(2).map(middle).unzip();
        let (origin, count) = (centres[0], 16 * centres.len());
        let step = (centres[centres.len() - 1] - origin) / count as f64;
        // A bucket starts a little early, so that rounding never skips an interval.
        let start =
            |bucket: usize| origin + (bucket as f64 - 0.01) * step - 4.0 * f64::EPSILON * origin.abs();
        let first = |bucket| edges[1..centres.len()].partition_point(|&edge| edge < start(bucket)) as u32;
        let buckets = (0..=count).map(first).collect();
        Self { edges, centres, halves, buckets, origin, scale: if step > 0.0 { step.recip() } else { 0.0 } }
    }

    pub fn of_grid<const N: usize>(grid: &Grid) -> [Self; N] {
        std::array::from_fn(|axis| Self::new(grid.edges[axis].clone()))
    }

    /// These edges, with an unbounded interval at each end. The last edge belongs to the interval below it.
    pub fn padded(edges: &[f64]) -> Self {
        let mut axis = Self::new([&[f64::NEG_INFINITY], edges, &[f64::INFINITY]].concat());
        axis.edges[edges.len()] = edges[edges.len() - 1].next_up();
        axis
    }

    pub fn count(&self) -> usize {
        self.centres.len()
    }

    /// The interval that holds `x`, or the nearest one.
    #[inline(always)]
    pub fn locate(&self, x: f64) -> usize {
        let bucket = smaller(larger((x - self.origin) * self.scale, 0.0), (self.buckets.len() - 1) as f64);
        let mut at = self.buckets[bucket as u32 as usize] as usize;
        while at + 1 < self.centres.len() && self.edges[at + 1] <= x {
            at += 1;
        }
        at
    }
}

/// Planes over the boxes of some axes, in row-major order.
#[derive(Debug, Clone, Copy)]
pub struct Field<'a, const N: usize> {
    pub axes: &'a [Axis; N],
    pub strides: [usize; N],
    pub planes: &'a [Plane<N>],
}

impl<'a, const N: usize> Field<'a, N> {
    pub fn new(axes: &'a [Axis; N], planes: &'a [Plane<N>]) -> Self {
        let strides = std::array::from_fn(|axis| axes[axis + 1..].iter().map(Axis::count).product());
        Self { axes, strides, planes }
    }

    #[inline(always)]
    pub fn locate(&self, x: &[f64; N]) -> [usize; N] {
        std::array::from_fn(
            #[inline(always)]
            |axis| self.axes[axis].locate(x[axis]),
        )
    }

    #[inline(always)]
    pub fn position(&self, index: &[usize; N]) -> usize {
        (0..N).map(|axis| index[axis] * self.strides[axis]).sum()
    }

    /// Its value at a point. NaN gives 0.
    #[inline(always)]
    pub fn at(&self, x: &[f64; N]) -> f64 {
        let (mut position, mut offsets) = (0, *x);
        for axis in 0..N {
            let index = self.axes[axis].locate(x[axis]);
            position += index * self.strides[axis];
            offsets[axis] -= self.axes[axis].centres[index];
        }
        let plane = &self.planes[position];
        larger(plane.value + dot(&plane.slopes, &offsets), 0.0)
    }
}

/// A box of some axes, which can step on to the next.
#[derive(Debug, Clone, Copy)]
pub struct Cell<'a, const N: usize> {
    axes: &'a [Axis; N],
    pub index: [usize; N],
    pub halves: [f64; N],
}

impl<'a, const N: usize> Cell<'a, N> {
    pub fn new(axes: &'a [Axis; N], mut position: usize) -> Self {
        let mut index = [0; N];
        for axis in (0..N).rev() {
            (position, index[axis]) = (position / axes[axis].count(), position % axes[axis].count());
        }
        Self { axes, index, halves: std::array::from_fn(|axis| axes[axis].halves[index[axis]]) }
    }

    #[inline(always)]
    pub fn advance(&mut self) {
        for axis in (0..N).rev() {
            let wraps = self.index[axis] + 1 == self.axes[axis].count();
            self.index[axis] = if wraps { 0 } else { self.index[axis] + 1 };
            self.halves[axis] = self.axes[axis].halves[self.index[axis]];
            if !wraps {
                return;
            }
        }
    }
}

#[inline(always)]
pub fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut sum = 0.0;
    for axis in 0..N {
        sum += a[axis] * b[axis];
    }
    sum
}
