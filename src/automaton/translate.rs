//! Formula to automaton by progression. A state is what remains to be shown, in disjunctive normal
//! form over subformulas, and reading a letter rewrites it by
//! `a U b = b | (a & X(a U b))` and its bounded and dual forms.

use rustc_hash::FxHashMap;

use super::Automaton;
use super::diagram::{Diagrams, Merge, Ref, Work};
use super::minimise::{Explorer, SATISFIED, VIOLATED, minimal};
use crate::formula::{FOREVER, Formula, Id, Node, Temporal};
use crate::support::error::Result;

/// Alternatives, each a sorted list of subformulas that must all hold.
type Obligation = Vec<Vec<Id>>;

/// The obligations met so far. Their indices are the leaves of the diagrams.
struct Obligations {
    formula: Formula,
    list: Vec<Obligation>,
    known: FxHashMap<Obligation, u32>,
}

impl Obligations {
    fn intern(&mut self, obligation: Obligation) -> u32 {
        *self.known.entry(obligation).or_insert_with_key(|obligation| {
            self.list.push(obligation.clone());
            self.list.len() as u32 - 1
        })
    }
}

/// Sorts `items` and drops each one that another makes redundant.
fn prune<T: Ord + Clone>(mut items: Vec<T>, redundant: impl Fn(&T, &T) -> bool) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    let needed = |item: &&T| !items.iter().any(|other| other != *item && redundant(item, other));
    items.iter().filter(needed).cloned().collect()
}

/// Replaces pairs of `items` by what `unite` makes of them, for as long as it makes something.
fn fuse<T>(items: Vec<T>, mut unite: impl FnMut(&T, &T) -> Option<T>) -> Vec<T> {
    let mut fused: Vec<T> = Vec::new();
    for mut item in items {
        while let Some((at, both)) =
            fused.iter().enumerate().find_map(|(at, other)| Some((at, unite(other, &item)?)))
        {
            fused.swap_remove(at);
            item = both;
        }
        fused.push(item);
    }
    fused
}

/// One term for two alternatives that differ only in windows that meet.
fn either(formula: &mut Formula, s: &[Id], t: &[Id]) -> Option<Vec<Id>> {
    let only = |own: &[Id], other: &[Id]| {
        let mut rest = own.iter().filter(|id| other.binary_search(id).is_err());
        rest.next().copied().filter(|_| rest.next().is_none())
    };
    let (a, b) = (only(s, t)?, only(t, s)?);
    let both = formula.united(false, a, b)?;
    let term = s.iter().map(|&id| if id == a { both } else { id }).collect();
    Some(prune(term, |&weak, &strong| formula.implies(strong, weak)))
}

/// Conjunction (`all`) or disjunction of obligations. Windows that meet are united, which keeps nested ones
/// from giving a state for each set of times.
struct Join<'a> {
    obligations: &'a mut Obligations,
    all: bool,
}

impl Merge for Join<'_> {
    fn merge(&mut self, a: u32, b: u32, work: &mut Work) -> Result<u32> {
        let (neutral, absorbing) = if self.all { (SATISFIED, VIOLATED) } else { (VIOLATED, SATISFIED) };
        if a == absorbing || b == neutral || a == b {
            return Ok(a);
        }
        if b == absorbing || a == neutral {
            return Ok(b);
        }
        let Obligations { formula, list, .. } = &mut *self.obligations;
        let (a, b) = (&list[a as usize], &list[b as usize]);
        let size = |terms: &Obligation| terms.iter().map(Vec::len).sum::<usize>() as u64;
        let total = match self.all {
            true => size(a) * b.len() as u64 + size(b) * a.len() as u64,
            false => size(a) + size(b),
        };
        work.spend(total.saturating_mul(total + 4))?;
        let both = |(s, t): (&Vec<Id>, &Vec<Id>)| {
            let term = fuse([&s[..], t].concat(), |&a, &b| formula.united(true, a, b));
            prune(term, |&weak, &strong| formula.implies(strong, weak))
        };
        let terms = match self.all {
            true => a.iter().flat_map(|s| b.iter().map(move |t| (s, t))).map(both).collect(),
            false => [&a[..], b].concat(),
        };
        let terms = fuse(terms, |s, t| either(formula, s, t));
        let terms =
            prune(terms, |strong, weak| weak.iter().all(|&w| strong.iter().any(|&s| formula.implies(s, w))));
        Ok(self.obligations.intern(terms))
    }
}

struct Progression {
    obligations: Obligations,
    diagrams: Diagrams,
    progressed: FxHashMap<Id, Ref>,
}

impl Progression {
    fn join(&mut self, all: bool, parts: Vec<Ref>) -> Result<Ref> {
        let neutral = self.diagrams.leaf(if all { SATISFIED } else { VIOLATED });
        let mut join = Join { obligations: &mut self.obligations, all };
        let mut parts = parts.into_iter().rev();
        let last = parts.next().unwrap_or(neutral);
        parts.try_fold(last, |sum, part| self.diagrams.combine(sum, part, &mut join))
    }

    fn progress_each(&mut self, all: bool, parts: &[Id]) -> Result<Ref> {
        let parts = parts.iter().map(|&part| self.progress(part)).collect::<Result<_>>()?;
        self.join(all, parts)
    }

    /// What remains of subformula `id` after each letter.
    fn progress(&mut self, id: Id) -> Result<Ref> {
        if let Some(&known) = self.progressed.get(&id) {
            return Ok(known);
        }
        let diagram = match self.obligations.formula.nodes[id as usize].clone() {
            Node::Constant(value) => self.join(value, vec![])?,
            Node::Name { index, holds } => self.diagrams.literal(index, holds),
            Node::All(parts) => self.progress_each(true, &parts)?,
            Node::Any(parts) => self.progress_each(false, &parts)?,
            Node::Temporal(operator) => self.unfold(operator)?,
        };
        self.progressed.insert(id, diagram);
        Ok(diagram)
    }

    fn unfold(&mut self, operator: Temporal) -> Result<Ref> {
        let Temporal { release, left, right, from, to } = operator;
        let mut cases = if from == 0 { vec![self.progress(right)?] } else { vec![] };
        if to > 0 {
            let to = if to == FOREVER { to } else { to - 1 };
            let shifted = Node::Temporal(Temporal { from: from.saturating_sub(1), to, ..operator });
            let shifted = self.obligations.formula.intern(shifted);
            let later = self.obligations.intern(vec![vec![shifted]]);
            let parts = vec![self.progress(left)?, self.diagrams.leaf(later)];
            cases.push(self.join(!release, parts)?);
        }
        self.join(release, cases)
    }
}

impl Explorer for Progression {
    fn diagrams(&mut self) -> &mut Diagrams {
        &mut self.diagrams
    }

    fn transitions(&mut self, state: u32) -> Result<Ref> {
        let terms = self.obligations.list[state as usize].clone();
        let terms = terms.iter().map(|term| self.progress_each(true, term)).collect::<Result<_>>()?;
        self.join(false, terms)
    }
}

pub fn translate(formula: Formula) -> Result<Automaton> {
    let (names, root) = (formula.names.clone(), formula.root);
    let mut obligations = Obligations { formula, list: vec![], known: FxHashMap::default() };
    let constants = [obligations.intern(vec![]), obligations.intern(vec![vec![]])];
    debug_assert_eq!(constants, [VIOLATED, SATISFIED]);
    let initial = obligations.intern(vec![vec![root]]);
    let (diagrams, progressed) = Default::default();
    minimal(names, &mut Progression { obligations, diagrams, progressed }, initial)
}
