//! Decides whether a nondeterministic automaton's language is co-safe, whatever its shape.
//!
//! The *profile* of a word lists the ways from each state to each other, with their marks. By Ramsey's
//! theorem every infinite word is a prefix and then words of one profile `M` with `M M = M`, and the set of states
//! after the prefix can be taken to be one that `M` keeps. The word is accepted if `M` has an accepting loop in
//! that set. So these pairs of a set and a profile show which sets accept every word, and whether a word is
//! accepted although none of its prefixes leads to such a set.

use rustc_hash::FxHashSet;

use super::acceptance::{Arc, Condition};
use crate::automaton::diagram::Work;
use crate::support::error::Result;

/// Sorted.
pub type Profile = Vec<Arc>;

fn leaving(profile: &[Arc], state: usize) -> &[Arc] {
    &profile[profile.partition_point(|arc| arc.0 < state)..profile.partition_point(|arc| arc.0 <= state)]
}

fn product(first: &[Arc], then: &[Arc], work: &mut Work) -> Result<Profile> {
    let mut both =
        Vec::from_iter(first.iter().flat_map(|a| leaving(then, a.1).iter().map(|b| (a.0, b.1, a.2 | b.2))));
    work.spend(40 + 10 * (first.len() + both.len()) as u64)?;
    both.sort_unstable();
    both.dedup();
    Ok(both)
}

/// The sorted states after a word.
pub fn after(states: &[usize], profile: &[Arc]) -> Vec<usize> {
    let mut next =
        Vec::from_iter(states.iter().flat_map(|&state| leaving(profile, state).iter().map(|arc| arc.1)));
    next.sort_unstable();
    next.dedup();
    next
}

/// For each set, whether it is kept by a repeated word that is rejected, and by one that is accepted.
pub fn verdicts(
    letters: &[Profile],
    sets: &[Vec<usize>],
    condition: &Condition,
    work: &mut Work,
) -> Result<Vec<[bool; 2]>> {
    let (mut seen, mut open): (FxHashSet<Profile>, _) = (letters.iter().cloned().collect(), letters.to_vec());
    let mut verdicts = vec![[false; 2]; sets.len()];
    while let Some(profile) = open.pop() {
        if product(&profile, &profile, work)? == profile {
            work.spend(sets.iter().map(|set| 20 + 20 * set.len() as u64).sum())?;
            for (set, verdict) in
                sets.iter().zip(&mut verdicts).filter(|(set, _)| after(set, &profile) == **set)
            {
                let mut loops =
                    set.iter().flat_map(|&state| leaving(&profile, state)).filter(|arc| arc.0 == arc.1);
                verdict[usize::from(loops.any(|arc| condition.can_be(true, arc.2, arc.2)))] = true;
            }
        }
        for letter in letters {
            let longer = product(&profile, letter, work)?;
            if seen.insert(longer.clone()) {
                open.push(longer);
            }
        }
    }
    Ok(verdicts)
}
