//! A group of terms on a box, as an affine function and a remainder that errs outwards.

use super::Interval;
use super::enclosure::{Group, Scratch};

impl Group {
    /// Chooses `gradient`, and returns intervals that hold the group's values, and those less
    /// `gradient . (x - middle)`. The mean-value form bounds that rest: on each orthant, if `is_split`.
    pub fn linearise(
        &self,
        ranges: &[Interval],
        is_split: bool,
        scratch: &mut Scratch,
        gradient: &mut [f64],
    ) -> (Interval, Interval) {
        let range = self.enclose(ranges, scratch);
        let Scratch { values, slopes, centre, orthant } = scratch;
        let wide = || (0..ranges.len()).filter(|&variable| ranges[variable].width() > 0.0);
        let middle = |variable: usize| Interval::point(ranges[variable].middle());
        centre.clear();
        centre.extend((0..ranges.len()).map(middle));
        let at_middle = self.natural(centre, values);
        self.natural(ranges, values);
        gradient.fill(0.0);
        let mut rest = at_middle;
        for variable in wide() {
            let slope = self.slope(variable, values, slopes);
            gradient[variable] = slope.middle();
            rest = rest + (slope - Interval::point(slope.middle())) * (ranges[variable] - middle(variable));
        }
        if is_split && rest.is_bounded() {
            let mut on_orthant = |signs: usize| {
                orthant.clear();
                orthant.extend(ranges);
                for (bit, variable) in wide().enumerate() {
                    let Interval { low, high } = &mut orthant[variable];
                    *(if signs >> bit & 1 == 0 { low } else { high }) = ranges[variable].middle();
                    centre[variable] = Interval::point(orthant[variable].middle());
                }
                // The form about the whole box's middle is the tighter at that corner, and the orthant's own elsewhere.
                let (mut far, mut near) = (at_middle, self.natural(centre, values));
                self.natural(orthant, values);
                for variable in wide() {
                    let chosen = Interval::point(gradient[variable]);
                    let change = self.slope(variable, values, slopes) - chosen;
                    far = far + change * (orthant[variable] - middle(variable));
                    near = near + change * (orthant[variable] - centre[variable])
                        - chosen * (centre[variable] - middle(variable));
                }
                far.pairwise(near, f64::max, f64::min)
            };
            let hull = (0..1 << wide().count()).map(&mut on_orthant).reduce(Interval::hull);
            rest = hull.filter(|hull| hull.is_bounded()).unwrap_or(rest);
        }
        if range.is_bounded() && rest.is_bounded() && rest.width() < range.width() {
            return (range, rest);
        }
        gradient.fill(0.0);
        (range, range)
    }
}
