//! Interval arithmetic that rounds outwards. An undefined result has NaN ends, and spreads.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Mul, Neg, Sub};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const UNDEFINED: Self = Self::new(f64::NAN, f64::NAN);
    pub const ZERO: Self = Self::point(0.0);
    pub const ONE: Self = Self::point(1.0);

    pub const fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    pub const fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// Covers an error of a few units in the last place of each end. Signs are kept.
    #[inline]
    fn rounded(low: f64, high: f64) -> Self {
        const SLIP: f64 = 4.0 * f64::EPSILON;
        Self::new(low * (1.0 - SLIP.copysign(low)), high * (1.0 + SLIP.copysign(high)))
    }

    #[inline]
    pub fn is_undefined(self) -> bool {
        self.low.is_nan() || self.high.is_nan()
    }

    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    /// Itself if bounded, else undefined: later steps could make NaN of an infinity.
    #[inline]
    pub fn bounded(self) -> Self {
        if self.is_bounded() { self } else { Self::UNDEFINED }
    }

    pub fn middle(self) -> f64 {
        self.low / 2.0 + self.high / 2.0
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    /// At least the distance from [`Self::middle`] to either end.
    pub fn radius(self) -> f64 {
        (self.middle() - self.low).max(self.high - self.middle()) * (1.0 + f64::EPSILON)
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// Applies `low` to both lower ends and `high` to both upper ends.
    #[inline]
    pub fn pairwise(self, other: Self, low: fn(f64, f64) -> f64, high: fn(f64, f64) -> f64) -> Self {
        if self.is_undefined() || other.is_undefined() {
            return Self::UNDEFINED;
        }
        Self::new(low(self.low, other.low), high(self.high, other.high))
    }

    pub fn hull(self, other: Self) -> Self {
        self.pairwise(other, f64::min, f64::max)
    }

    /// The image under an increasing function, which gives NaN outside its domain.
    pub fn rising(self, function: fn(f64) -> f64) -> Self {
        Self::rounded(function(self.low), function(self.high))
    }

    pub fn abs(self) -> Self {
        if self.is_undefined() {
            return self;
        }
        Self::new(self.low.max(-self.high).max(0.0), self.magnitude())
    }

    pub fn square(self) -> Self {
        let size = self.abs();
        Self::rounded(size.low * size.low, size.high * size.high)
    }

    pub fn recip(self) -> Self {
        if self.low > 0.0 || self.high < 0.0 {
            Self::rounded(self.high.recip(), self.low.recip())
        } else {
            Self::UNDEFINED
        }
    }

    pub fn power(self, exponent: f64) -> Self {
        match exponent {
            _ if self.is_undefined() => self,
            0.0 => Self::ONE,
            1.0 => self,
            2.0 => self.square(),
            ..0.0 => self.power(-exponent).recip(),
            _ => {
                let base = if exponent % 2.0 == 0.0 { self.abs() } else { self };
                if exponent % 1.0 != 0.0 && base.low < 0.0 {
                    return Self::UNDEFINED;
                }
                Self::rounded(libm::pow(base.low, exponent), libm::pow(base.high, exponent))
            }
        }
    }

    /// Whether the interval may hold `phase + k * period` for a whole `k`.
    fn passes(self, phase: f64, period: f64) -> bool {
        let slip = 1e-14 * (1.0 + self.magnitude());
        ((self.low - slip - phase) / period).ceil() <= (self.high + slip - phase) / period
    }

    /// The image under a sinusoid that peaks at `peak`.
    fn wave(self, function: fn(f64) -> f64, peak: f64) -> Self {
        if self.is_undefined() {
            return self;
        }
        let (a, b) = (function(self.low), function(self.high));
        let ends = Self::rounded(a.min(b), a.max(b));
        Self::new(
            if self.passes(peak + PI, TAU) { -1.0 } else { ends.low.max(-1.0) },
            if self.passes(peak, TAU) { 1.0 } else { ends.high.min(1.0) },
        )
    }

    pub fn sin(self) -> Self {
        self.wave(libm::sin, FRAC_PI_2)
    }

    pub fn cos(self) -> Self {
        self.wave(libm::cos, 0.0)
    }

    /// For positive numbers, where it is convex.
    pub fn lgamma(self) -> Self {
        const LOWEST: (f64, f64) = (1.461_632_144_968_362_3, -0.121_486_290_535_85);
        if self.low.is_nan() || self.low <= 0.0 {
            return Self::UNDEFINED;
        }
        let (a, b) = (libm::lgamma(self.low), libm::lgamma(self.high));
        let least = if (self.low..=self.high).contains(&LOWEST.0) { LOWEST.1 } else { a.min(b) };
        Self::rounded(least - 1e-15, a.max(b) + 1e-15)
    }

    /// The slope of [`Self::lgamma`], which rises. It is `psi(a + 20)` less `1 / (a + k)` for `k` below 20, and
    /// `psi(b)` lies between `ln(b) - 1 / 2b` and that less `1 / 12b^2`.
    pub fn digamma(self) -> Self {
        let most = |a: f64| {
            libm::log(a + 20.0) - 0.5 / (a + 20.0) - (0..20).map(|k| (a + f64::from(k)).recip()).sum::<f64>()
        };
        let spare = (12.0 * (self.low + 20.0).powi(2)).recip() + 1e-13;
        if self.low > 0.0 {
            Self::rounded(most(self.low) - spare, most(self.high) + 1e-13)
        } else {
            Self::UNDEFINED
        }
    }

    pub fn tan(self) -> Self {
        if self.passes(FRAC_PI_2, PI) { Self::UNDEFINED } else { self.rising(libm::tan) }
    }
}

impl Add for Interval {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::rounded(self.low + other.low, self.high + other.high)
    }
}

impl Neg for Interval {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self::new(-self.high, -self.low)
    }
}

impl Sub for Interval {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        let (a, b) = (self.low * other.low, self.low * other.high);
        let (c, d) = (self.high * other.low, self.high * other.high);
        if a.is_nan() || b.is_nan() || c.is_nan() || d.is_nan() {
            return Self::UNDEFINED;
        }
        Self::rounded(a.min(b).min(c.min(d)), a.max(b).max(c.max(d)))
    }
}
