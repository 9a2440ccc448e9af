//! The grammar of HOA v1, for automata with one acceptance set and no universal branching.

use rustc_hash::FxHashMap;

use super::tokens::{Token, tokenise};
use crate::automaton::MAX_LOCATIONS;
use crate::automaton::diagram::{Diagrams, Ref};
use crate::formula::{MAX_NAMES, MAX_NESTING};
use crate::support::error::{Error, Result, refuse};

const MAX_BYTES: usize = 20_000_000;

pub struct Edge {
    pub source: usize,
    pub target: usize,
    /// A 0/1 diagram that is not constantly 0.
    pub guard: Ref,
    pub marked: bool,
}

#[derive(Default)]
pub struct Omega {
    pub names: Vec<String>,
    pub states: usize,
    pub starts: Vec<usize>,
    pub edges: Vec<Edge>,
    /// Whether a run accepts by taking marked edges infinitely often, rather than finitely often.
    pub buchi: bool,
    pub diagrams: Diagrams,
}

#[derive(Default)]
struct Parser {
    tokens: Vec<(Token, usize)>,
    at: usize,
    aliases: FxHashMap<String, Ref>,
    declared_states: Option<usize>,
    /// Whether the acceptance condition mentions set 0. `None` until it has been read.
    has_set: Option<bool>,
    omega: Omega,
}

pub fn parse(text: &str) -> Result<Omega> {
    if text.len() > MAX_BYTES {
        refuse!("HOA text has {} bytes and the limit is {MAX_BYTES}: minimise it first", text.len());
    }
    let mut parser = Parser { tokens: tokenise(text)?, ..Default::default() };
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
        while let Token::Header(name) = self.peek().clone() {
            self.at += 1;
            match name.as_str() {
                "States" => self.declared_states = Some(self.number("a state count", MAX_LOCATIONS + 1)?),
                "Start" => {
                    let start = self.state()?;
                    self.omega.starts.push(start);
                }
                "AP" => self.names()?,
                "Alias" => {
                    let Token::Word(alias) = self.peek().clone() else {
                        return Err(self.expected("an @alias"));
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
        match self.has_set {
            None => Err(self.fault("the header lacks 'Acceptance:'")),
            _ if self.omega.starts.is_empty() => Err(self.fault("the header lacks 'Start:'")),
            _ => Ok(()),
        }
    }

    fn names(&mut self) -> Result<()> {
        if !self.omega.names.is_empty() {
            return Err(self.fault("'AP:' appears twice"));
        }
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
        let unsupported = self.fault(
            "only the acceptance conditions Inf(0), Fin(0), t and f are supported: \
             export a Büchi automaton (in Spot, with the option 'Buchi')",
        );
        let sets = self.number("a number of sets", 2).map_err(|_| unsupported.clone())?;
        let start = self.at;
        while !matches!(self.peek(), Token::Header(_) | Token::End) && *self.peek() != word("--BODY--") {
            self.at += 1;
        }
        let condition = self.tokens[start..self.at].iter().map(|(token, _)| token);
        let condition: Vec<_> = condition.filter(|t| !matches!(t, Token::Symbol('(' | ')'))).collect();
        (self.omega.buchi, self.has_set) = match condition[..] {
            [Token::Word(c)] if c == "t" || c == "f" => (c == "f", Some(false)),
            [Token::Word(c), Token::Number(0)] if sets == 1 && (c == "Inf" || c == "Fin") => {
                (c == "Inf", Some(true))
            }
            _ => return Err(unsupported),
        };
        Ok(())
    }

    fn body(&mut self) -> Result<()> {
        while self.eat(Token::Header("State".into())) {
            let state_guard = self.label()?;
            let source = self.state()?;
            self.text();
            let state_marked = self.marks()?;
            let mut implicit = 0;
            while matches!(self.peek(), Token::Symbol('[') | Token::Number(_)) {
                let guard = match self.label()?.or(state_guard) {
                    Some(guard) => guard,
                    None => {
                        implicit += 1;
                        self.letter(implicit - 1)?
                    }
                };
                let (target, marked) = (self.state()?, self.marks()? || state_marked);
                if guard != self.omega.diagrams.leaf(0) {
                    self.omega.edges.push(Edge { source, target, guard, marked });
                }
            }
            if implicit > 0 && Some(implicit) != 1usize.checked_shl(self.omega.names.len() as u32) {
                let message = format!("state {source} needs a [label] on each edge, or one edge per letter");
                return Err(self.fault(&message));
            }
        }
        self.expect(word("--END--"), "an edge, 'State:' or --END--")?;
        match self.peek() {
            Token::End => Ok(()),
            _ => Err(self.expected("nothing after --END-- (one automaton at a time)")),
        }
    }

    fn marks(&mut self) -> Result<bool> {
        let mut marked = false;
        if self.eat(Token::Symbol('{')) {
            while !self.eat(Token::Symbol('}')) {
                self.number("'}' or an acceptance set", 1)?;
                marked = self.has_set == Some(true);
            }
        }
        Ok(marked)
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
            let name = self.number("the index of a name in 'AP:',", self.omega.names.len())?;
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
