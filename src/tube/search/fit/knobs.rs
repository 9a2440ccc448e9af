//! The free choices of a proof, each moved for as long as the risk falls.

use crate::support::error::Result;
use crate::tube::Tube;
use crate::tube::proof::{CUTS, Cause, Knobs, Verdict};
use crate::tube::search::Setting;

const RANGES: [f64; 11] = [1e-15, 1e-13, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3];
const KINKS: [f64; 4] = [1e-7, 1e-4, 1e-2, 0.5];
/// A proof goes on up to this risk, so that two poor choices can be compared.
const GIVE_UP: f64 = 100.0;

impl Knobs {
    pub const USUAL: Self = Self { range: 1e-9, kink: 0.5, cut: 2 };

    /// The same, with one knob turned by some notches.
    fn turned(self, knob: usize, by: isize) -> Option<Self> {
        let next = |values: &[f64], value: f64| {
            values.get(values.partition_point(|&v| v < value).checked_add_signed(by)?).copied()
        };
        Some(match knob {
            0 => Self { range: next(&RANGES, self.range)?, ..self },
            1 => Self { cut: self.cut.checked_add_signed(by).filter(|&cut| cut < CUTS.len())?, ..self },
            _ => Self { kink: next(&KINKS, self.kink)?, ..self },
        })
    }
}

impl Verdict {
    pub fn unproven() -> Self {
        Self { risk: f64::INFINITY, ..Self::default() }
    }

    fn share(&self, counts: impl Fn(Cause) -> bool) -> f64 {
        self.shares.iter().filter(|share| counts(share.cause)).map(|share| share.risk).sum::<f64>()
            / self.risk
    }

    /// How far the proof came, and then how small its risk is.
    fn is_better(&self, other: &Self) -> bool {
        self.risk < other.risk || (other.risk.is_infinite() && self.steps > other.steps)
    }
}

/// Sets the tube's knobs, and returns its proof.
pub fn best_proof(setting: &Setting, tube: &mut Tube) -> Result<Verdict> {
    let Setting { plant, start, ample, budget, .. } = *setting;
    let prove = |tube: &Tube, enough: f64| {
        let verdict = tube.prove(plant, 0, start, enough, &mut |_, _, _| (), budget.monitor)?;
        budget.spend(verdict.work).map(|()| verdict)
    };
    let mut best = prove(tube, GIVE_UP)?;
    for knob in [0, 1, 2, 0] {
        // A knob that carries most of the risk is turned down, and any other is turned up.
        let by = match knob {
            0 if !plant.model.is_linear() || tube.knobs.kink < 0.5 => {
                if best.share(|cause| cause == Cause::Range) > 0.4 { -1 } else { 1 }
            }
            1 if !plant.model.noise.is_normal() => {
                if best.share(|cause| cause == Cause::Tails) > 0.6 {
                    -1
                } else {
                    1
                }
            }
            2 if tube.knobs.kink < 0.5 => 1,
            2 if best.share(|cause| matches!(cause, Cause::Branch | Cause::Input(..))) > 0.3 => -1,
            _ => continue,
        };
        let (mut kept, mut stride) = (tube.knobs, by);
        while let Some(knobs) = kept.turned(knob, stride).filter(|_| best.risk > ample && !budget.is_late()) {
            tube.knobs = knobs;
            let verdict = prove(tube, best.risk.min(GIVE_UP))?;
            match verdict.is_better(&best) {
                true => (best, kept, stride) = (verdict, knobs, by),
                // While nothing is proven, a notch that changes little is no reason to stop.
                false if best.risk >= 1.0 && by > 0 => stride += 2,
                false => break,
            }
        }
        tube.knobs = kept;
    }
    Ok(best)
}
