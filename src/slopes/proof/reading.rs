//! A plane on a cell that lies below a field at every point of the cell's image.
//!
//! For any slope `p`, the least of `W(y) - p . (y - centre)` over the image's box gives a plane below `W`, which
//! the image's affine map takes back to the cell. `p` is a free choice: the mean slope over the box, or 0.

use super::field::{Field, Plane, dot};
use super::images::{Image, PUSHES};
use crate::side::{larger, smaller};

/// A level plane is taken if it is higher than the sloping one by this share of that one's tilt.
const CLEARLY: f64 = 0.5;

/// A level plane is taken at once if the field's mean over the image is no more than this above it.
const SETTLED: f64 = 1e-10;

/// Where the image meets one interval of an axis.
#[derive(Debug, Clone, Copy, Default)]
struct Part {
    /// The part's middle, from the interval's centre and from the image's.
    offset: f64,
    shift: f64,
    half: f64,
    share: f64,
}

#[derive(Debug)]
pub struct Reader<'a, const N: usize> {
    pub field: Field<'a, N>,
    /// Along each axis, jumps between intervals of more than this half-width count towards the slope.
    grains: [f64; N],
    /// The boxes that the last image met: the first along each axis, their number, and their parts.
    first: [usize; N],
    counts: [usize; N],
    parts: [Vec<Part>; N],
    /// What the last plane was lowered by for each of the image's pushes, with its sign.
    pub leans: [f64; PUSHES],
    /// About how far the last read fell short of the field. No bound rests on it.
    pub loss: f64,
    /// The reads so far, and the boxes that they visited.
    pub reads: usize,
    pub boxes: usize,
}

impl<'a, const N: usize> Reader<'a, N> {
    pub fn new(field: Field<'a, N>, grains: [f64; N]) -> Self {
        Self {
            field,
            grains,
            first: [0; N],
            counts: [0; N],
            parts: [const { Vec::new() }; N],
            leans: [0.0; PUSHES],
            loss: 0.0,
            reads: 0,
            boxes: 0,
        }
    }

    /// The plane for a cell of these half-widths. An image that is undefined scores 0.
    pub fn read(&mut self, image: &Image<N>, halves: &[f64; N]) -> Plane<N> {
        (self.leans, self.loss) = ([0.0; PUSHES], 0.0);
        if !self.place(image, usize::MAX) {
            return Plane::default();
        }
        let (mut p, mut mean, mut level) = ([0.0; N], 0.0, 1.0);
        self.each_box(
            #[inline(always)]
            |plane, parts| {
                let (mut share, mut middle, mut fall) = (1.0, plane.value, 0.0);
                for axis in 0..N {
                    share *= parts[axis].share;
                    middle += plane.slopes[axis] * parts[axis].offset;
                    fall += plane.slopes[axis].abs() * parts[axis].half;
                }
                for axis in 0..N {
                    p[axis] += share * plane.slopes[axis];
                }
                (mean, level) = (mean + share * middle, smaller(level, middle - fall));
            },
        );
        let level = Plane::flat(larger(level, 0.0));
        if (mean - level.value).abs() <= SETTLED {
            return level;
        }
        for axis in 0..N {
            if self.counts[axis] > 1 && self.field.axes[axis].halves[self.first[axis]] > self.grains[axis] {
                p[axis] += self.stairs(axis);
            }
        }
        let sloping = self.along(&p, image);
        if sloping.value + CLEARLY * sloping.tilt(halves) > level.value && sloping.value > 0.0 {
            let offsets =
                std::array::from_fn(|axis| (image.low[axis] + image.high[axis]) / 2.0 - image.centre[axis]);
            self.loss = mean
                - sloping.value
                - dot(&p, &offsets)
                - self.leans.iter().map(|lean| lean.abs()).sum::<f64>();
            sloping
        } else {
            (self.leans, self.loss) = ([0.0; PUSHES], mean - level.value);
            level
        }
    }

    /// A plane with less care for its slope. None if the image is undefined, or meets more than `most` boxes.
    pub fn skim(&mut self, image: &Image<N>, most: usize) -> Option<Plane<N>> {
        if !self.place(image, most) {
            return None;
        }
        // The mean of the slopes at two opposite corners is that at the middle, to second order.
        let (mut first, mut last) = (0, 0);
        for axis in 0..N {
            first += self.first[axis] * self.field.strides[axis];
            last += (self.first[axis] + self.counts[axis] - 1) * self.field.strides[axis];
        }
        let (mut p, last) = (self.field.planes[first].slopes, &self.field.planes[last].slopes);
        for axis in 0..N {
            // Where the inputs move the image, its lower end matters most, and the gentler slope loses less there.
            let mean = (p[axis] + last[axis]) / 2.0;
            let gentle = smaller(larger(0.0, smaller(p[axis], last[axis])), larger(p[axis], last[axis]));
            let pushed: f64 = image.pushes.iter().map(|push| push[axis].abs()).sum();
            p[axis] =
                mean + (gentle - mean) * smaller(4.0 * pushed / (image.high[axis] - image.low[axis]), 1.0);
        }
        Some(self.along(&p, image))
    }

    /// Finds the boxes that the image meets, if it is defined and they are at most `most`.
    #[inline(always)]
    fn place(&mut self, image: &Image<N>, most: usize) -> bool {
        let (mut boxes, mut size) = (1, 0.0);
        for at in 0..N {
            self.first[at] = self.field.axes[at].locate(image.low[at]);
            self.counts[at] = self.field.axes[at].locate(image.high[at]).saturating_sub(self.first[at]) + 1;
            (boxes, size) = (boxes * self.counts[at], size + (image.high[at] - image.low[at]));
        }
        if boxes > most || !size.is_finite() {
            return false;
        }
        self.reads += 1;
        for at in 0..N {
            let (axis, first, count) = (&self.field.axes[at], self.first[at], self.counts[at]);
            if self.parts[at].len() < count {
                self.parts[at].resize(count, Part::default());
            }
            let (parts, ends, centres) = (
                &mut self.parts[at][..count],
                &axis.edges[first + 1..][..count],
                &axis.centres[first..][..count],
            );
            let (mut start, high, rate) =
                (image.low[at], image.high[at], 2.0 / (image.high[at] - image.low[at]));
            for index in 0..count {
                let half = (smaller(high, ends[index]) - start) / 2.0;
                let (offset, shift) = ((start - centres[index]) + half, (start - image.centre[at]) + half);
                (parts[index], start) =
                    (Part { offset, shift, half, share: smaller(half * rate, 1.0) }, ends[index]);
            }
        }
        true
    }

    /// Visits each box that the image meets, with its plane and its part along each axis.
    #[inline(always)]
    fn each_box(&mut self, mut visit: impl FnMut(&Plane<N>, &[Part; N])) {
        let (mut parts, strides) = ([Part::default(); N], &self.field.strides);
        let start: usize = self.field.position(&self.first);
        // Four loops, of which those for axes that do not exist run once.
        let count = |depth: usize| if depth + N >= 4 { self.counts[depth + N - 4] } else { 1 };
        let enter = |parts: &mut [Part; N], depth: usize, index: usize| match (depth + N).checked_sub(4) {
            Some(axis) => {
                parts[axis] = self.parts[axis][index];
                index * strides[axis]
            }
            None => 0,
        };
        for a in 0..count(0) {
            let start = start + enter(&mut parts, 0, a);
            for b in 0..count(1) {
                let start = start + enter(&mut parts, 1, b);
                for c in 0..count(2) {
                    let start = start + enter(&mut parts, 2, c);
                    for (plane, part) in self.field.planes[start..][..count(3)].iter().zip(&self.parts[N - 1])
                    {
                        parts[N - 1] = *part;
                        visit(plane, &parts);
                    }
                }
            }
        }
        self.boxes += count(0) * count(1) * count(2) * count(3);
    }

    /// The plane that the slope `p` gives.
    #[inline(always)]
    fn along(&mut self, p: &[f64; N], image: &Image<N>) -> Plane<N> {
        let mut least = f64::INFINITY;
        self.each_box(
            #[inline(always)]
            |plane, parts| {
                let mut own = plane.value;
                for axis in 0..N {
                    let (slope, part) = (plane.slopes[axis], &parts[axis]);
                    own += slope * part.offset - p[axis] * part.shift - (slope - p[axis]).abs() * part.half;
                }
                least = smaller(least, own);
            },
        );
        let mut plane = Plane::flat(least);
        for axis in 0..N {
            plane.value -= p[axis].abs() * image.radius[axis];
            plane.slopes[axis] = dot(p, &image.jacobian[axis]);
        }
        for (lean, push) in self.leans.iter_mut().zip(&image.pushes) {
            *lean = dot(p, push);
            plane.value -= lean.abs();
        }
        plane
    }

    /// The slope that the jumps between intervals add up to. Where no noise smooths them, the planes' own
    /// slopes would stay level for ever. One jump among none is a cliff, and counts for nothing.
    fn stairs(&self, at: usize) -> f64 {
        let (axis, stride) = (&self.field.axes[at], self.field.strides[at]);
        let (first, last) = (self.first[at], self.first[at] + self.counts[at] - 1);
        if last + 1 == axis.count() {
            return 0.0;
        }
        let mut position = (first - 1) * stride;
        for other in (0..N).filter(|&other| other != at) {
            position += (self.first[other] + self.counts[other] / 2) * self.field.strides[other];
        }
        let (mut inner, mut outer) = (0.0, 0.0);
        for index in first - 1..=last {
            let (left, right) = (&self.field.planes[position], &self.field.planes[position + stride]);
            let jump = right.value
                - left.value
                - right.slopes[at] * axis.halves[index + 1]
                - left.slopes[at] * axis.halves[index];
            if (first..last).contains(&index) {
                inner += jump
            } else {
                outer = larger(outer, jump.abs())
            }
            position += stride;
        }
        let most = 2.0 * outer * (last - first) as f64;
        smaller(larger(inner, -most), most) / (axis.centres[last] - axis.centres[first])
    }
}
