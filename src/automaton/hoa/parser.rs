//! The grammar of HOA v1, for automata without universal branching.

use rustc_hash::{FxHashMap, FxHashSet};

use super::acceptance::{Condition, Marks};

use super::tokens::{Token, tokenise, without_aborted};
use crate::automaton::MAX_LOCATIONS;
use crate::automaton::diagram::{Diagrams, Ref};
use crate::formula::{MAX_NAMES, MAX_NESTING};
use crate::support::error::{Error, Result, refuse};

const MAX_BYTES: usize = 20_000_000;
/// The headers that may appear only once.
const SINGLE: &[&str] = &["HOA", "States", "AP", "Acceptance", "acc-name", "tool", "name"];

pub struct Edge {
    pub source: usize,
    pub target: usize,
    /// A 0/1 diagram that is not constantly 0.
    pub guard: Ref,
    pub marks: Marks,
}

#[derive(Default)]
pub struct Omega {
    pub names: Vec<String>,
    pub states: usize,
    pub starts: Vec<usize>,
    pub edges: Vec<Edge>,
    /// `None` until it has been read.
    pub condition: Option<Condition>,
    pub diagrams: Diagrams,
}

#[derive(Default)]
struct Parser {
    tokens: Vec<(Token, usize)>,
    at: usize,
    aliases: FxHashMap<String, Ref>,
    declared_states: Option<usize>,
    sets: usize,
    /// For each mark, its set and whether it stands for being outside it.
    marks: Vec<(usize, bool)>,
    /// The header's items may come in any order, so it notes the token of its highest name and highest start.
    pending: Option<[Option<(usize, usize)>; 2]>,
    omega: Omega,
}

pub fn parse(text: &str) -> Result<Omega> {
    if text.len() > MAX_BYTES {
        refuse!("HOA text has {} bytes and the limit is {MAX_BYTES}: minimise it first", text.len());
    }
    let mut parser = Parser { tokens: without_aborted(tokenise(text)?)?, ..Default::default() };
    parser.header()?;
    parser.body()?;
    Ok(parser.omega)
}

fn word(text: &str) -> Token {
    Token::Word(text.into())
}

impl Parser {
    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    fn eat(&mut self, token: Token) -> bool {
        let found = *self.peek() == token;
        self.at += usize::from(found);
        found
    }

    fn fault(&self, message: &str) -> Error {
        Error::Invalid(format!("HOA, line {}: {message}", self.tokens[self.at].1))
    }

    fn expected(&self, wanted: &str) -> Error {
        let found = match self.peek() {
            Token::Header(text) | Token::Word(text) | Token::Text(text) => format!("'{text:.40}'"),
            Token::Number(number) => number.to_string(),
            Token::Symbol(c) => format!("{c:?}"),
            Token::End => "the end of the text".into(),
        };
        self.fault(&format!("expected {wanted}, but found {found}"))
    }

    fn expect(&mut self, token: Token, wanted: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(wanted)) }
    }

    fn number(&mut self, what: &str, below: usize) -> Result<usize> {
        match *self.peek() {
            Token::Number(number) if number < below => {
                self.at += 1;
                Ok(number)
            }
            _ => Err(self.expected(&format!("{what} below {below}"))),
        }
    }

    fn text(&mut self) -> Option<String> {
        let Token::Text(text) = self.peek().clone() else { return None };
        self.at += 1;
        Some(text)
    }

    fn state(&mut self) -> Result<usize> {
        let state = self.number("a state number", self.declared_states.unwrap_or(MAX_LOCATIONS))?;
        if *self.peek() == Token::Symbol('&') {
            return Err(self.fault("alternating automata are not supported: export a deterministic one"));
        }
        self.omega.states = self.omega.states.max(state + 1);
        Ok(state)
    }

    fn header(&mut self) -> Result<()> {
        self.expect(Token::Header("HOA".into()), "'HOA: v1' (pass the text, not a file name)")?;
        if !(self.eat(word("v1")) || self.eat(word("v1.1"))) {
            return Err(self.expected("the version v1"));
        }
        let mut seen = FxHashSet::from_iter(["HOA".to_owned()]);
        self.pending = Some([None; 2]);
        while let Token::Header(name) = self.peek().clone() {
            if SINGLE.contains(&name.as_str()) && !seen.insert(name.clone()) {
                return Err(self.fault(&format!("'{name}:' appears twice")));
            }
            self.at += 1;
            match name.as_str() {
                "States" => self.declared_states = Some(self.number("a state count", MAX_LOCATIONS + 1)?),
                "Start" => {
                    let start = self.state()?;
                    self.note(1, start);
                    self.omega.starts.push(start);
                }
                "AP" => self.names()?,
                "Alias" => {
                    let alias = match self.peek() {
                        Token::Word(alias) if alias.starts_with('@') && !self.aliases.contains_key(alias) => {
                            alias.clone()
                        }
                        _ => return Err(self.expected("an @alias that is new")),
                    };
                    self.at += 1;
                    let guard = self.disjunction(0)?;
                    self.aliases.insert(alias, guard);
                }
                "Acceptance" => self.acceptance()?,
                // The format lets a reader skip only the headers that start in lower case.
                _ if name.starts_with(char::is_uppercase) => {
                    return Err(self.fault(&format!("the header '{name:.40}' is not supported")));
                }
                _ => {
                    while !matches!(self.peek(), Token::Header(_) | Token::End)
                        && *self.peek() != word("--BODY--")
                    {
                        self.at += 1;
                    }
                }
            }
        }
        self.expect(word("--BODY--"), "a header or --BODY--")?;
        let limits = [
            ("the index of a name in 'AP:',", self.omega.names.len()),
            ("a state number", self.declared_states.unwrap_or(MAX_LOCATIONS)),
        ];
        for (highest, (what, below)) in self.pending.take().into_iter().flatten().zip(limits) {
            if let Some((_, token)) = highest.filter(|&(number, _)| number >= below) {
                self.at = token;
                self.number(what, below)?;
            }
        }
        if self.omega.condition.is_none() {
            return Err(self.fault("the header lacks 'Acceptance:'"));
        }
        Ok(())
    }

    /// Remembers the number that was just read, if the header is being read and it is the highest of its kind.
    fn note(&mut self, kind: usize, number: usize) {
        if let Some(pending) = &mut self.pending {
            pending[kind] = pending[kind].max(Some((number, self.at - 1)));
        }
    }

    fn names(&mut self) -> Result<()> {
        for _ in 0..self.number("a number of names", MAX_NAMES + 1)? {
            let name = self.text().ok_or_else(|| self.expected("a quoted name"))?;
            if self.omega.names.contains(&name) {
                return Err(self.fault(&format!("the name \"{name:.40}\" appears twice")));
            }
            self.omega.names.push(name);
        }
        Ok(())
    }

    fn acceptance(&mut self) -> Result<()> {
        self.sets = self.number("a number of sets", 1 << 31)?;
        self.omega.condition = Some(self.condition(false, 0)?);
        Ok(())
    }

    /// A conjunction (`all`) or a disjunction.
    fn condition(&mut self, all: bool, depth: usize) -> Result<Condition> {
        let mut parts = Vec::new();
        while parts.is_empty() || self.eat(Token::Symbol(if all { '&' } else { '|' })) {
            parts.push(if all { self.simple_condition(depth)? } else { self.condition(true, depth)? });
        }
        Ok(Condition::Junction(all, parts))
    }

    fn simple_condition(&mut self, depth: usize) -> Result<Condition> {
        let found = ["t", "f", "Inf", "Fin"].into_iter().find(|text| self.eat(word(text)));
        if let Some(constant @ ("t" | "f")) = found {
            return Ok(Condition::Junction(constant == "t", vec![]));
        }
        self.expect(Token::Symbol('('), if found.is_some() { "'('" } else { "Inf, Fin, t, f or '('" })?;
        let condition = match found {
            None if depth > MAX_NESTING => {
                return Err(
                    self.fault(&format!("the condition is nested deeper than the limit of {MAX_NESTING}"))
                );
            }
            None => self.condition(false, depth + 1)?,
            Some(kind) => {
                let is_outside = self.eat(Token::Symbol('!'));
                let mark = (self.number("an acceptance set", self.sets)?, is_outside);
                let bit = self
                    .marks
                    .iter()
                    .position(|&known| known == mark)
                    .unwrap_or_else(|| (self.marks.len(), self.marks.push(mark)).0);
                let too_many =
                    || self.fault("the condition uses more than the limit of 64 sets: simplify it");
                Condition::Has(Marks::checked_shl(1, bit as u32).ok_or_else(too_many)?, kind == "Inf")
            }
        };
        self.expect(Token::Symbol(')'), "')'")?;
        Ok(condition)
    }

    fn body(&mut self) -> Result<()> {
        let mut defined = FxHashSet::default();
        while self.eat(Token::Header("State".into())) {
            let state_guard = self.label()?;
            let source = self.state()?;
            if !defined.insert(source) {
                return Err(self.fault(&format!("state {source} is defined twice")));
            }
            self.text();
            self.edges(source, state_guard)?;
        }
        self.expect(word("--END--"), "an edge, 'State:' or --END--")?;
        self.omega.states = self.declared_states.unwrap_or(self.omega.states);
        match (self.peek(), (0..self.omega.states).find(|state| !defined.contains(state))) {
            (Token::End, None) => Ok(()),
            (Token::End, Some(state)) => Err(self.fault(&format!("the body lacks 'State: {state}'"))),
            _ => Err(self.expected("nothing after --END-- (one automaton at a time)")),
        }
    }

    fn edges(&mut self, source: usize, state_guard: Option<Ref>) -> Result<()> {
        let (state_sets, mut labelled, mut implicit) = (self.sets()?, 0, 0);
        while matches!(self.peek(), Token::Symbol('[') | Token::Number(_)) {
            let guard = match (self.label()?, state_guard) {
                (Some(_), Some(_)) => {
                    return Err(
                        self.fault(&format!("state {source} has a [label], so its edges may have none"))
                    );
                }
                (Some(guard), None) => (labelled += 1, guard).1,
                (None, Some(guard)) => guard,
                (None, None) => (self.letter(implicit)?, implicit += 1).0,
            };
            let (target, own_sets) = (self.state()?, self.sets()?);
            let is_marked = |&(set, is_outside): &(usize, bool)| {
                (own_sets.contains(&set) || state_sets.contains(&set)) != is_outside
            };
            let marks =
                self.marks.iter().rev().fold(0, |marks, mark| marks << 1 | Marks::from(is_marked(mark)));
            if guard != self.omega.diagrams.leaf(0) {
                self.omega.edges.push(Edge { source, target, guard, marks });
            }
        }
        if implicit > 0
            && (labelled > 0 || Some(implicit) != 1usize.checked_shl(self.omega.names.len() as u32))
        {
            return Err(self.fault(&format!(
                "state {source} needs a [label] on each edge, or on none and one edge per letter"
            )));
        }
        Ok(())
    }

    fn sets(&mut self) -> Result<FxHashSet<usize>> {
        let mut sets = FxHashSet::default();
        if self.eat(Token::Symbol('{')) {
            while !self.eat(Token::Symbol('}')) {
                sets.insert(self.number("'}' or an acceptance set", self.sets)?);
            }
        }
        Ok(sets)
    }

    /// The guard of the edge that has no label and comes at position `index`.
    fn letter(&mut self, index: usize) -> Result<Ref> {
        let diagrams = &mut self.omega.diagrams;
        (0..self.omega.names.len() as u32).rev().try_fold(diagrams.leaf(1), |guard, name| {
            let literal = diagrams.literal(name, (index as u128) >> name & 1 == 1);
            diagrams.combine(literal, guard, &mut |a, b| a & b)
        })
    }

    fn label(&mut self) -> Result<Option<Ref>> {
        if !self.eat(Token::Symbol('[')) {
            return Ok(None);
        }
        let guard = self.disjunction(0)?;
        self.expect(Token::Symbol(']'), "']'")?;
        Ok(Some(guard))
    }

    fn disjunction(&mut self, depth: usize) -> Result<Ref> {
        let mut any = self.omega.diagrams.leaf(0);
        loop {
            let mut all = self.literal(depth)?;
            while self.eat(Token::Symbol('&')) {
                let next = self.literal(depth)?;
                all = self.omega.diagrams.combine(all, next, &mut |a, b| a & b)?;
            }
            any = self.omega.diagrams.combine(any, all, &mut |a, b| a | b)?;
            if !self.eat(Token::Symbol('|')) {
                return Ok(any);
            }
        }
    }

    fn literal(&mut self, depth: usize) -> Result<Ref> {
        if depth > MAX_NESTING {
            return Err(self.fault(&format!("a label is nested deeper than the limit of {MAX_NESTING}")));
        }
        if self.eat(Token::Symbol('!')) {
            let inner = self.literal(depth + 1)?;
            return self.omega.diagrams.combine(inner, inner, &mut |a, _| 1 - a);
        }
        if self.eat(Token::Symbol('(')) {
            let inner = self.disjunction(depth + 1)?;
            self.expect(Token::Symbol(')'), "')'")?;
            return Ok(inner);
        }
        let Token::Word(text) = self.peek().clone() else {
            let names = if self.pending.is_some() { MAX_NAMES } else { self.omega.names.len() };
            let name = self.number("the index of a name in 'AP:',", names)?;
            self.note(0, name);
            return Ok(self.omega.diagrams.literal(name as u32, true));
        };
        let guard = match text.as_str() {
            "t" | "f" => self.omega.diagrams.leaf(u32::from(text == "t")),
            _ => *self.aliases.get(&text).ok_or_else(|| self.expected("t, f, an index or a known @alias"))?,
        };
        self.at += 1;
        Ok(guard)
    }
}
