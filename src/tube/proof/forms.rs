//! One step of the closed loop, as `centre + slopes * e` and a remainder.
//!
//! Each nonlinear atom of `f` is replaced by a line, on a range of its operand. Leaving that range is a
//! risk, and the distance from the line on it is a remainder. Remainders err upwards.

use super::Knobs;
use super::ledger::{Cause, Ledger};
use super::spread::Spread;
use crate::dynamics::{Atom, Atoms, Interval, Sum, Unary};

/// A number within `radius` of `centre + slopes * e`, for as long as no risk has come true.
#[derive(Debug, Clone)]
pub struct Form {
    pub centre: f64,
    pub slopes: Vec<f64>,
    pub radius: f64,
}

impl Form {
    pub fn constant(value: f64, states: usize) -> Self {
        Self { centre: value, slopes: vec![0.0; states], radius: 0.0 }
    }

    /// A size that the number hardly ever passes, if the errors stay within `widths`.
    pub fn size(&self, widths: &[f64]) -> f64 {
        let terms = self.slopes.iter().zip(widths).filter(|(slope, _)| **slope != 0.0);
        terms.fold(self.centre.abs() + self.radius, |size, (slope, width)| size + slope.abs() * width)
    }

    /// The sum, of atoms that are first the states at `centre + e`, and then `others`.
    pub fn of(sum: &Sum, centre: &[f64], widths: &[f64], others: &[Form]) -> Self {
        let mut form = Self::constant(sum.constant, centre.len());
        for term in &sum.terms {
            match term.atom.checked_sub(centre.len()) {
                Some(at) => form.add(term.weight, &others[at]),
                None => {
                    form.centre += term.weight * centre[term.atom];
                    form.slopes[term.atom] += term.weight;
                }
            }
        }
        form.radius += sum.rounding(|atom| {
            centre
                .get(atom)
                .map_or_else(|| others[atom - centre.len()].size(widths), |x| x.abs() + widths[atom])
        });
        form
    }

    pub fn add(&mut self, weight: f64, other: &Form) {
        self.centre += weight * other.centre;
        self.radius += weight.abs() * other.radius;
        self.slopes.iter_mut().zip(&other.slopes).for_each(|(own, slope)| *own += weight * slope);
    }

    /// `rest` plus the weighted sum of `parts`.
    fn mix(rest: Interval, parts: &[(f64, &Form)]) -> Self {
        let mut form = Self::constant(rest.middle(), parts[0].1.slopes.len());
        parts.iter().for_each(|&(weight, part)| form.add(weight, part));
        let gross =
            parts.iter().fold(rest.magnitude(), |sum, (weight, part)| sum + (weight * part.centre).abs());
        form.radius += rest.width() / 2.0 + 8.0 * f64::EPSILON * gross;
        form
    }

    /// For a number that also lies in `values`: those alone, if the form says hardly more.
    fn or_within(self, values: Interval) -> Self {
        if self.radius > 0.4 * values.width() { Self::mix(values, &[(0.0, &self)]) } else { self }
    }

    fn undefined(&self) -> Self {
        Self::constant(f64::NAN, self.slopes.len())
    }

    pub fn is_defined(&self) -> bool {
        self.centre.is_finite()
            && self.radius.is_finite()
            && self.slopes.iter().all(|slope| slope.is_finite())
    }

    /// The same, less its centre.
    fn deviation(&self) -> Self {
        Self { centre: 0.0, ..self.clone() }
    }
}

/// What a step is proven with.
pub struct Step<'a> {
    pub spread: &'a Spread<'a>,
    /// Those of the spread.
    pub widths: &'a [f64],
    pub ledger: &'a mut Ledger,
    pub knobs: Knobs,
}

impl Step<'_> {
    /// Charges the chance that `sign * form <= bound` fails, unless that is above `most`.
    pub fn require(&mut self, cause: Cause, form: &Form, sign: f64, bound: f64, most: f64) -> bool {
        let margin = bound - sign * form.centre - form.radius - self.spread.reach(&form.slopes);
        let chance = self.spread.project(&form.slopes).tail(sign, margin);
        if chance <= most {
            self.ledger.charge(cause, self.spread, &form.slopes, sign, margin, chance);
        }
        chance <= most
    }

    /// An interval that holds the form. The chance that it does not is charged.
    fn range(&mut self, form: &Form) -> Interval {
        if !form.is_defined() {
            return Interval::UNDEFINED;
        }
        let (law, bounded) =
            (self.spread.project(&form.slopes), form.radius + self.spread.reach(&form.slopes));
        let [down, up] = [-1.0, 1.0].map(|sign| {
            let (margin, chance) = law.quantile(sign, self.knobs.range);
            self.ledger.charge(Cause::Range, self.spread, &form.slopes, sign, margin, chance);
            margin + bounded
        });
        Interval::point(form.centre) + Interval::new(-down, up)
    }

    /// Whether `test` is above 0, or else its range. `clear` is how far it must stay from 0.
    fn side(&mut self, cause: Cause, test: &Form, clear: f64) -> Result<bool, Interval> {
        let above = test.centre > 0.0;
        if test.is_defined()
            && self.require(cause, test, if above { -1.0 } else { 1.0 }, -clear, self.knobs.kink)
        {
            return Ok(above);
        }
        let range = self.range(test);
        if range.low > 0.0 || range.high < 0.0 { Ok(range.low > 0.0) } else { Err(range) }
    }

    /// `below + bend * max(test, 0)`, which is `above` where the test is positive.
    fn kink(&mut self, cause: Cause, test: &Form, above: &Form, below: &Form, bend: f64) -> Form {
        match self.side(cause, test, 0.0) {
            Ok(positive) => (if positive { above } else { below }).clone(),
            Err(range) => {
                // On the range, `max(t, 0) - slope * t` runs from 0, at 0, to `sag`, at both ends.
                let slope = range.high / range.width().max(f64::MIN_POSITIVE);
                let sag = Interval::new(0.0, -slope * range.low);
                let end = if bend > 0.0 { f64::max } else { f64::min };
                let values = self.range(above).pairwise(self.range(below), end, end);
                Form::mix(Interval::point(bend) * sag, &[(slope, above), (1.0 - slope, below)])
                    .or_within(values)
            }
        }
    }

    /// Input `at`, clipped to its limits.
    pub fn clip(&mut self, at: usize, mut input: Form, limits: [f64; 2]) -> Form {
        for (limit, upper) in limits.into_iter().zip([false, true]).filter(|(limit, _)| limit.is_finite()) {
            let level = Form::constant(limit, input.slopes.len());
            let test = Form::mix(Interval::point(-limit), &[(1.0, &input)]);
            let (above, below, bend) = if upper { (&level, &input, -1.0) } else { (&input, &level, 1.0) };
            input = self.kink(Cause::Input(at, upper), &test, above, below, bend);
        }
        input
    }

    fn smooth(function: Unary, a: &Form, range: Interval) -> Form {
        let (slope, rest) = function.line(range, a.centre);
        Form::mix(rest, &[(slope, &a.deviation())])
    }

    /// With deviations `p` and `q`, the remainder is `p q = (k p + q / k)^2 / 4 - (k p - q / k)^2 / 4` for any
    /// `k`. Ranges of those two sums make it half as wide as ranges of `p` and `q` would.
    fn product(&mut self, a: &Form, b: &Form) -> Form {
        let (p, q) = (a.deviation(), b.deviation());
        let [wide_p, wide_q] = [&p, &q].map(|d| {
            5.0 * self.spread.project(&d.slopes).typical() + self.spread.reach(&d.slopes) + d.radius
        });
        let k = (wide_q.max(1e-150) / wide_p.max(1e-150)).sqrt();
        let [plus, minus] = [0.5, -0.5]
            .map(|half| self.range(&Form::mix(Interval::ZERO, &[(k / 2.0, &p), (half / k, &q)])).square());
        let middle = Interval::point(a.centre) * Interval::point(b.centre);
        Form::mix(middle + plus - minus, &[(b.centre, &p), (a.centre, &q)])
    }

    fn choice(&mut self, test: &Form, a: &Form, b: &Form) -> Form {
        let range = self.range(test);
        match range {
            _ if range.is_undefined() => test.undefined(),
            Interval::ZERO => b.clone(),
            _ if range.low > 0.0 || range.high < 0.0 => a.clone(),
            _ => {
                let apart = self.range(&Form::mix(Interval::ZERO, &[(0.5, a), (-0.5, b)])).magnitude();
                let values = self.range(a).hull(self.range(b));
                Form::mix(Interval::new(-apart, apart), &[(0.5, a), (0.5, b)]).or_within(values)
            }
        }
    }

    /// The forms of `f`, given those of the inputs.
    pub fn through(&mut self, atoms: &Atoms, centre: &[f64], mut known: Vec<Form>) -> Vec<Form> {
        let (mut ranges, widths) = (vec![None; atoms.sums.len()], self.widths);
        for &atom in &atoms.nonlinear {
            let of = |operand: usize| Form::of(&atoms.sums[operand], centre, widths, &known);
            let form = match atom {
                Atom::Smooth(function, a) => {
                    let operand = of(a);
                    Self::smooth(function, &operand, *ranges[a].get_or_insert_with(|| self.range(&operand)))
                }
                Atom::Product(a, b) => self.product(&of(a), &of(b)),
                Atom::Kink { test, above, below, bend } => {
                    self.kink(Cause::Branch, &of(test), &of(above), &of(below), bend)
                }
                Atom::Jump { test, .. } => match self.side(Cause::Branch, &of(test), f64::MIN_POSITIVE) {
                    Ok(above) => Form::constant(f64::from(above), centre.len()),
                    Err(range) if range.is_undefined() => of(test).undefined(),
                    Err(_) => Form { radius: 0.5, ..Form::constant(0.5, centre.len()) },
                },
                Atom::Where(test, a, b) => self.choice(&of(test), &of(a), &of(b)),
            };
            known.push(form);
        }
        atoms.outputs.iter().map(|sum| Form::of(sum, centre, widths, &known)).collect()
    }
}
