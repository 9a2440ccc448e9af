//! Each operation of a graph, and its slope, over intervals. All err outwards.

use super::{Binary, Interval, Unary};

/// Whether a test holds all over its range, or nowhere.
pub(super) fn truth(test: Interval) -> Option<bool> {
    let nonzero = test.low > 0.0 || test.high < 0.0;
    (nonzero || test == Interval::ZERO).then_some(nonzero)
}

impl Unary {
    /// A slope, and an interval that holds `self(a) - slope * (a - centre)` for all `a` in `range`.
    pub fn line(self, range: Interval, centre: f64) -> (f64, Interval) {
        const PIECES: usize = 6;
        let values = self.over(range).bounded();
        if values.is_undefined() {
            return (0.0, values);
        }
        // On a range as narrow as rounding, the secant is noise.
        let (secant, slopes) =
            ((self.at(range.high) - self.at(range.low)) / range.width(), self.slope(range, values));
        let slope = secant.max(slopes.low).min(slopes.high);
        let slope = Interval::point(if slope.is_finite() { slope } else { 0.0 });
        let rest = |part: Interval| self.over(part) - slope * (part - Interval::point(centre));
        let end = |k: usize| match k {
            PIECES => range.high,
            _ => (range.low + range.width() * k as f64 / PIECES as f64).min(range.high),
        };
        let pieces = (0..PIECES).map(|k| {
            let part = Interval::new(end(k), end(k + 1));
            let change = self.slope(part, self.over(part)) - slope;
            let forms =
                [part.low, part.high].map(Interval::point).map(|end| rest(end) + change * (part - end));
            forms
                .into_iter()
                .filter(|form| form.is_bounded())
                .fold(rest(part), |a, b| a.pairwise(b, f64::max, f64::min))
        });
        (slope.low, pieces.reduce(Interval::hull).unwrap_or(Interval::UNDEFINED))
    }

    pub(super) fn over(self, a: Interval) -> Interval {
        match self {
            Unary::Sin => a.sin(),
            Unary::Cos => a.cos(),
            Unary::Tan => a.tan(),
            Unary::Arctan => a.rising(libm::atan),
            Unary::Exp => a.rising(libm::exp),
            Unary::Log => a.rising(libm::log),
            Unary::Sqrt => a.rising(f64::sqrt),
            Unary::Tanh => a.rising(libm::tanh),
            Unary::Abs => a.abs(),
            Unary::Arcsin => a.rising(libm::asin),
            Unary::Floor => Interval::new(a.low.floor(), a.high.floor()),
            Unary::Erfc => (-a).rising(|a| libm::erfc(-a)),
            Unary::Lgamma => a.lgamma(),
            Unary::Power(exponent) => a.power(exponent),
        }
    }

    pub(super) fn slope(self, a: Interval, value: Interval) -> Interval {
        match self {
            Unary::Sin => a.cos(),
            Unary::Cos => -a.sin(),
            Unary::Tan => Interval::ONE + value.square(),
            Unary::Arctan => (Interval::ONE + a.square()).recip(),
            Unary::Exp => value,
            Unary::Log => a.recip(),
            Unary::Sqrt => (value + value).recip(),
            Unary::Tanh => Interval::ONE - value.square(),
            Unary::Arcsin => (Interval::ONE - a.square()).rising(f64::sqrt).recip(),
            Unary::Floor => {
                if value.low == value.high {
                    Interval::ZERO
                } else {
                    Interval::UNDEFINED
                }
            }
            Unary::Erfc => {
                Interval::point(-std::f64::consts::FRAC_2_SQRT_PI) * (-a.square()).rising(libm::exp)
            }
            Unary::Lgamma => a.digamma(),
            Unary::Abs if a.low >= 0.0 => Interval::ONE,
            Unary::Abs if a.high <= 0.0 => -Interval::ONE,
            Unary::Abs => Interval::new(-1.0, 1.0),
            Unary::Power(exponent) => Interval::point(exponent) * a.power(exponent - 1.0),
        }
    }
}

impl Binary {
    /// [`Self::over`], but exact where small whole numbers give one.
    #[inline]
    pub(super) fn over_wholes(self, a: Interval, b: Interval) -> Interval {
        let is_whole = |value: f64| f64::from(value as i16) == value;
        if a.low == a.high && b.low == b.high && is_whole(a.low) && is_whole(b.low) {
            let value = self.at(a.low, b.low);
            if self != Binary::Divide || is_whole(value) {
                return Interval::point(value);
            }
        }
        self.over(a, b)
    }

    pub(super) fn over(self, a: Interval, b: Interval) -> Interval {
        match self {
            Binary::Add => a + b,
            Binary::Subtract => a - b,
            Binary::Multiply => a * b,
            Binary::Divide => a * b.recip(),
            Binary::Minimum => a.pairwise(b, f64::min, f64::min),
            Binary::Maximum => a.pairwise(b, f64::max, f64::max),
            _ if a.is_undefined() || b.is_undefined() => Interval::UNDEFINED,
            Binary::Less | Binary::LessEqual => Interval::new(self.at(a.high, b.low), self.at(a.low, b.high)),
        }
    }

    pub(super) fn slope(
        self,
        (a, da): (Interval, Interval),
        (b, db): (Interval, Interval),
        value: Interval,
    ) -> Interval {
        match self {
            Binary::Add => da + db,
            Binary::Subtract => da - db,
            Binary::Multiply => da * b + a * db,
            Binary::Divide => (da - value * db) * b.recip(),
            Binary::Minimum | Binary::Maximum if a.high <= b.low || b.high <= a.low => {
                if (a.high <= b.low) == (self == Binary::Minimum) { da } else { db }
            }
            Binary::Minimum | Binary::Maximum => da.hull(db),
            Binary::Less | Binary::LessEqual => truth(value).map_or(Interval::UNDEFINED, |_| Interval::ZERO),
        }
    }
}
