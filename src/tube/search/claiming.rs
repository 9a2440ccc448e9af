//! From the outputs of a path to the few claims that the task needs.
//!
//! It starts from the whole word of the path, and leaves one name at one step open after another, the least
//! safe first, for as long as every word that is then allowed is accepted.

use super::Setting;
use super::way::geometry::Metric;
use super::way::landmarks::names;
use crate::automaton::Cube;
use crate::support::error::Result;
use crate::tube::Plant;
use crate::tube::proof::{Claim, Reader};

/// The most work for one word. What is then left is claimed.
const MAX_WORK: f64 = 1e9;

/// The claims for `outputs`, which follow the start, if their word is accepted. `units` gives the
/// size of each output's error at a step.
pub fn claims(
    setting: &Setting,
    outputs: &[Vec<f64>],
    units: &dyn Fn(usize) -> Vec<f64>,
) -> Result<Option<Vec<Vec<Claim>>>> {
    let Setting { plant, first, least, budget, .. } = *setting;
    let (automaton, before) = (&plant.task.automaton, budget.spent());
    let mut cubes =
        Vec::from_iter(outputs.iter().map(|y| Cube { holds: plant.task.regions.letter(y), unsure: 0 }));
    let mut reader = Reader::new(automaton);
    let mut open = vec![vec![first as u32]];
    cubes.iter().for_each(|&cube| open.push(reader.step(&open[open.len() - 1], cube)));
    if !open[cubes.len()].is_empty() {
        return Ok(None);
    }

    let all_names = plant.outlines.iter().fold(0, |all, outline| all | outline.name);
    let metrics = Vec::from_iter((0..outputs.len()).map(|step| Metric::new(&plant.outlines, units(step))));
    let mut facts = Vec::new();
    for (step, (y, metric)) in outputs.iter().zip(&metrics).enumerate() {
        facts.extend(names(all_names).map(|name| (metric.nearest(name, y).1.abs(), step, name)));
    }
    // Of equally safe facts the early ones stay, so that the task ends soon.
    facts.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)));
    // Two open names that each start a count give the product of the counts. The far one then stays claimed.
    let (mut crowding, crowd) = (0, 64 + 3 * least / 2);
    for &(_, step, name) in
        facts.iter().take_while(|_| budget.spent() < before + MAX_WORK && !budget.is_late())
    {
        let is_absent = cubes[step].holds & name == 0;
        if is_absent && crowding & name != 0 {
            continue;
        }
        let wider = Cube { holds: cubes[step].holds & !name, unsure: cubes[step].unsure | name };
        let mut changed = vec![reader.step(&open[step], wider)];
        let is_lost = |set: &[u32]| {
            automaton.rejecting.is_some_and(|location| set.binary_search(&(location as u32)).is_ok())
        };
        let is_kept = loop {
            let (now, set) = (step + changed.len(), &changed[changed.len() - 1]);
            let is_crowded = is_absent && set.len() > crowd.max(open[now].len());
            crowding |= if is_crowded { name } else { 0 };
            if *set == open[now] || now == cubes.len() || is_lost(set) || is_crowded {
                break *set == open[now];
            }
            changed.push(reader.step(set, cubes[now]));
        };
        budget.spend(300.0 + changed.iter().map(|set| 60.0 + 12.0 * set.len() as f64).sum::<f64>())?;
        if is_kept {
            cubes[step] = wider;
            open[step + 1..].iter_mut().zip(changed).for_each(|(old, new)| *old = new);
        }
    }

    let of_step = |step: usize| {
        let (Cube { holds, unsure }, metric, y) = (cubes[step], &metrics[step], &outputs[step]);
        let inside = names(holds).map(|name| Claim { shape: metric.nearest(name, y).0, outside: None });
        let avoided = names(all_names & !holds & !unsure).flat_map(|name| metric.shapes(name));
        inside
            .chain(avoided.map(|shape| Claim { shape, outside: Some(metric.gap(shape, y).weights) }))
            .collect()
    };
    Ok(Some((0..cubes.len()).take_while(|&step| !open[step].is_empty()).map(of_step).collect()))
}

/// Turns the half-spaces of the claims towards `outputs`, wherever those are outside their shapes.
pub fn turn(
    plant: &Plant,
    claims: &mut [Vec<Claim>],
    outputs: &[Vec<f64>],
    units: &dyn Fn(usize) -> Vec<f64>,
) {
    for (step, (claims, y)) in claims.iter_mut().zip(outputs).enumerate() {
        let metric = Metric::new(&plant.outlines, units(step));
        for claim in claims.iter_mut().filter(|claim| claim.outside.is_some()) {
            let gap = metric.gap(claim.shape, y);
            if gap.distance > 0.0 {
                claim.outside = Some(gap.weights);
            }
        }
    }
}
