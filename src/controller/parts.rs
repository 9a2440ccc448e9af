//! The law of a system that falls apart: each group of states has a controller of its own.

use std::sync::Arc;

use super::{Memory, STATUSES, Status, Strategy};

/// A part's memory is this many numbers: its option, status, location and place.
const NUMBERS: usize = 4;

#[derive(Debug, Clone)]
pub struct Part {
    pub states: Vec<usize>,
    pub inputs: Vec<usize>,
    /// A run follows one of them from start to end.
    pub options: Vec<Arc<Strategy>>,
}

impl Part {
    pub fn fits(&self, states: usize, inputs: usize) -> bool {
        let sizes = |option: &Arc<Strategy>| (option.dynamics.states(), option.inputs.lower.len());
        self.states.iter().all(|&state| state < states)
            && self.inputs.iter().all(|&input| input < inputs)
            && self.options.iter().all(|option| sizes(option) == (self.states.len(), self.inputs.len()))
    }

    fn recall(&self, numbers: &[f64], whole: &Memory, time: usize) -> Option<(&Strategy, Memory)> {
        let [option, status, location, place] = numbers.first_chunk()?.map(|number| number as usize);
        let memory = Memory {
            status: *STATUSES.get(status)?,
            time,
            location,
            place,
            ..Memory::new(whole.random.clone())
        };
        Some((self.options.get(option)?, memory))
    }
}

pub fn admits(parts: &[Part], memory: &Memory) -> bool {
    let is_own = |(part, numbers): (&Part, &[f64])| {
        let time = if memory.is_decided() { 0 } else { memory.time };
        part.recall(numbers, memory, time).is_some_and(|(option, own)| option.admits(&own))
    };
    memory.more.len() == NUMBERS * parts.len() && parts.iter().zip(memory.more.chunks(NUMBERS)).all(is_own)
}

/// Writes each part's inputs into `u`. The whole has read `x` already.
pub fn control(parts: &[Part], memory: &mut Memory, x: &[f64], u: &mut [f64]) {
    for (at, part) in parts.iter().enumerate() {
        let Some((option, mut own)) = part.recall(&memory.more[NUMBERS * at..], memory, memory.time - 1)
        else {
            continue;
        };
        let inputs = option.control(&mut own, &Vec::from_iter(part.states.iter().map(|&state| x[state])));
        part.inputs.iter().zip(inputs).for_each(|(&input, value)| u[input] = value);
        memory.more[NUMBERS * at + 1..][..NUMBERS - 1]
            .copy_from_slice(&[own.status as usize, own.location, own.place].map(|number| number as f64));
        if own.status == Status::Uncertified {
            memory.status = Status::Uncertified;
        }
    }
}
