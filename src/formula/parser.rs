//! Recursive descent over Spot's syntax. From tightest to loosest: unary operators, `U R W M`,
//! `&`, `xor`, `|`, `-> <->`. Every temporal operator is rewritten to `U` and negations.

use std::ops::Range;

use super::scanner::Scanner;
use super::{FOREVER, MAX_LENGTH, MAX_NAMES, MAX_NESTING};
use crate::automaton::MAX_LOCATIONS;
use crate::support::error::{Error, Result, refuse};

/// Words that are operators where no region has their name.
const KEYWORDS: &[&str] = &["F", "G", "X", "U", "R", "V", "W", "M", "not", "and", "or", "xor"];

fn constant(word: &str) -> Option<bool> {
    let is = |text: &str, digit: &str| word.eq_ignore_ascii_case(text) || word == digit;
    (is("true", "1") || is("false", "0")).then(|| is("true", "1"))
}

#[derive(Debug, PartialEq)]
pub enum Syntax {
    Constant(bool),
    Name(u32),
    Not(usize),
    Junction { all: bool, parts: Vec<usize> },
    Until { left: usize, right: usize, from: u32, to: u32, span: Range<usize> },
}

pub struct Tree<'a> {
    pub nodes: Vec<Syntax>,
    pub names: Vec<String>,
    pub root: usize,
    scanner: Scanner,
    declared: Option<&'a [String]>,
    depth: usize,
}

pub fn parse<'a>(text: &str, declared: Option<&'a [String]>) -> Result<Tree<'a>> {
    let length = text.chars().count();
    if length > MAX_LENGTH {
        refuse!(
            "formula has {length} characters and the limit is {MAX_LENGTH}: \
             use bounded operators such as G[0,n], and unions of regions"
        );
    }
    let scanner = Scanner::new(text);
    let mut tree = Tree { nodes: vec![], names: vec![], root: 0, scanner, declared, depth: 0 };
    let root = tree.implication().and_then(|root| match tree.scanner.peek() {
        None => Ok(root),
        Some(_) => Err(tree.scanner.expected("an operator (&, |, U, ->) or the end")),
    });
    let is_used =
        |name: &str| text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == name);
    match (root, KEYWORDS.iter().find(|name| tree.is_declared(name) && is_used(name))) {
        (Err(error), Some(name)) => refuse!(
            "{error}\nThe region '{name}' is named like the operator {name}, and is read in its place: rename it"
        ),
        (root, _) => Ok(Tree { root: root?, ..tree }),
    }
}

impl Tree<'_> {
    pub fn not_co_safe(&self, span: &Range<usize>) -> Error {
        let part: String = self.scanner.slice(span).chars().take(80).collect();
        let remedy = match super::advice::usual_form(self) {
            Some(form) => format!("The usual co-safe form is '{form}'"),
            None => "Give it a time bound, as in G[0,20] p, !F[0,20] p or !(p U[0,20] q)".into(),
        };
        let message =
            format!("'{part}' is not co-safe where it stands: no finite run can confirm it. {remedy}");
        self.scanner.fault(span.clone(), &message)
    }

    fn push(&mut self, node: Syntax) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn not(&mut self, inner: usize) -> usize {
        self.push(Syntax::Not(inner))
    }

    fn junction(&mut self, all: bool, parts: Vec<usize>) -> usize {
        if let [only] = parts[..] { only } else { self.push(Syntax::Junction { all, parts }) }
    }

    fn equivalence(&mut self, a: usize, b: usize) -> usize {
        let negated = vec![self.not(a), self.not(b)];
        let cases = vec![self.junction(true, vec![a, b]), self.junction(true, negated)];
        self.junction(false, cases)
    }

    /// `left U right` over `window`, or with `release` its dual. Its text began at `start`.
    fn until(&mut self, operands: [usize; 2], window: (u32, u32), release: bool, start: usize) -> usize {
        let [left, right] = if release { operands.map(|part| self.not(part)) } else { operands };
        let span = start..self.scanner.at;
        let until = self.push(Syntax::Until { left, right, from: window.0, to: window.1, span });
        if release { self.not(until) } else { until }
    }

    fn nested(&mut self, rule: fn(&mut Self) -> Result<usize>) -> Result<usize> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!(
                "nested deeper than the limit of {MAX_NESTING}: use X[n], F[a,b] or G[a,b] for repeats"
            );
            return Err(self.scanner.fault(self.scanner.at..self.scanner.at, &message));
        }
        let node = rule(self);
        self.depth -= 1;
        node
    }

    fn implication(&mut self) -> Result<usize> {
        let left = self.disjunction()?;
        if self.scanner.eat(&["<->", "<=>", "<-->", "↔", "⇔"]) {
            let right = self.nested(Self::implication)?;
            Ok(self.equivalence(left, right))
        } else if self.scanner.eat(&["->", "=>", "-->", "→", "⇒", "⟶", "⟹"]) {
            let parts = vec![self.not(left), self.nested(Self::implication)?];
            Ok(self.junction(false, parts))
        } else {
            Ok(left)
        }
    }

    fn exclusion(&mut self) -> Result<usize> {
        let left = self.conjunction()?;
        if !(self.scanner.eat(&["^", "⊕"]) || self.scanner.eat_word(&["xor"])) {
            return Ok(left);
        }
        let right = self.nested(Self::exclusion)?;
        let same = self.equivalence(left, right);
        Ok(self.not(same))
    }

    fn disjunction(&mut self) -> Result<usize> {
        let mut parts = vec![self.exclusion()?];
        while self.scanner.eat(&["||", "|", "∨", "\\/", "+", "∪"]) || self.scanner.eat_word(&["or"]) {
            parts.push(self.exclusion()?);
        }
        Ok(self.junction(false, parts))
    }

    fn conjunction(&mut self) -> Result<usize> {
        let mut parts = vec![self.binary()?];
        while self.scanner.eat(&["&&", "&", "∧", "/\\", "*", "∩"]) || self.scanner.eat_word(&["and"]) {
            parts.push(self.binary()?);
        }
        Ok(self.junction(true, parts))
    }

    fn binary(&mut self) -> Result<usize> {
        self.scanner.peek();
        let start = self.scanner.at;
        let left = self.unary()?;
        // No name can come here, so an operator may be glued to its operand, as in `(a)Ub`.
        let word = self.scanner.word();
        let is_operator =
            |operator: &&str| word.starts_with(operator) && (word.len() == 1 || !self.is_declared(&word));
        let Some(operator) = ["U", "R", "V", "W", "M"].into_iter().find(is_operator) else {
            return Ok(left);
        };
        self.scanner.at += 1;
        let window = self.window()?.unwrap_or((0, FOREVER));
        let right = self.nested(Self::binary)?;
        // a W b = b R (a | b), and a M b = b U (a & b).
        let operands = match operator {
            "U" | "R" | "V" => [left, right],
            _ => [right, self.junction(operator == "M", vec![left, right])],
        };
        Ok(self.until(operands, window, matches!(operator, "R" | "V" | "W"), start))
    }

    fn unary(&mut self) -> Result<usize> {
        let word = self.scanner.word();
        let start = self.scanner.at;
        let operator = if self.starts_with_operator(&word) {
            self.scanner.at += 1;
            &word[..1]
        } else if self.scanner.eat(&["<>", "◇", "◊", "♢", "⋄"]) {
            "F"
        } else if self.scanner.eat(&["[]", "□", "◻", "☐", "⬜"]) {
            "G"
        } else if self.scanner.eat(&["○", "◯", "()", "Ⓧ"]) {
            "X"
        } else if self.scanner.eat(&["!", "~", "¬"])
            || (!self.is_declared(&word) && self.scanner.eat_word(&["not"]))
        {
            let inner = self.nested(Self::unary)?;
            return Ok(self.not(inner));
        } else {
            return self.atom(word);
        };
        // On infinite words, the strong forms say the same as the plain ones.
        let is_strong = operator == "X" && self.scanner.eat(&["[!]"]);
        let window = match (operator, if is_strong { None } else { self.window()? }) {
            ("X", None) => (1, 1),
            ("X", Some((from, to))) if from != to => {
                let message = "X takes one number, as in X[3]: for a window write F[a,b] or G[a,b]";
                return Err(self.scanner.fault(start..self.scanner.at, message));
            }
            (_, window) => window.unwrap_or((0, FOREVER)),
        };
        let operands = [self.push(Syntax::Constant(operator != "G")), self.nested(Self::unary)?];
        Ok(self.until(operands, window, operator == "G", start))
    }

    fn is_declared(&self, word: &str) -> bool {
        self.declared.is_some_and(|names| names.iter().any(|name| name == word))
    }

    /// Whether the first character of `word` is `F`, `G` or `X` glued to its operand, as in `XXp`.
    fn starts_with_operator(&self, word: &str) -> bool {
        let is_constant = |word: &str| constant(word).is_some();
        let operators = word.bytes().take_while(|c| b"FGX".contains(c)).count();
        if operators == 0 || self.is_declared(word) || is_constant(word) {
            return false;
        }
        let mut rests = (1..=operators.min(MAX_NESTING)).map(|count| &word[count..]);
        match self.declared {
            _ if operators == word.len() => true,
            Some(_) => rests.any(|r| self.is_declared(r) || (r.len() > 1 && is_constant(r))),
            None => !word[1..].starts_with(|c: char| c.is_ascii_digit()),
        }
    }

    fn atom(&mut self, word: String) -> Result<usize> {
        let start = self.scanner.at;
        if self.scanner.eat(&["("]) {
            let inner = self.nested(Self::implication)?;
            return match self.scanner.eat(&[")"]) {
                true => Ok(inner),
                false => Err(self.scanner.expected("')' or an operator")),
            };
        }
        if self.scanner.eat(&["\""]) {
            let mut name = self.scanner.ahead(|c| c != '"');
            match self.is_declared(&name) {
                true => self.scanner.at += name.chars().count(),
                false => name = self.scanner.unescaped(),
            }
            return match self.scanner.eat(&["\""]) {
                true => self.name(name, start),
                false => Err(self.scanner.expected("a closing '\"'")),
            };
        }
        if !self.is_declared(&word) {
            for (value, symbol) in [(true, "⊤"), (false, "⊥")] {
                if self.scanner.eat(&[if constant(&word) == Some(value) { &word } else { symbol }]) {
                    return Ok(self.push(Syntax::Constant(value)));
                }
            }
            if word == "U" || !word.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '.') {
                return Err(self.scanner.expected("a region name, '(' or one of ! X F G"));
            }
        }
        if !self.scanner.eat(&[&word]) || word.is_empty() {
            return Err(self.scanner.expected("a region name"));
        }
        // A line over a single letter negates it.
        match word
            .strip_suffix(['\u{304}', '\u{305}'])
            .filter(|rest| rest.len() == 1 && !self.is_declared(&word))
        {
            Some(letter) => self.name(letter.into(), start).map(|name| self.not(name)),
            None => self.name(word, start),
        }
    }

    fn name(&mut self, name: String, start: usize) -> Result<usize> {
        let index = self.names.iter().position(|known| *known == name).unwrap_or_else(|| {
            self.names.push(name);
            self.names.len() - 1
        });
        if index >= MAX_NAMES {
            let message = format!("more than the limit of {MAX_NAMES} names: join regions with |");
            return Err(self.scanner.fault(start..self.scanner.at, &message));
        }
        let name = self.push(Syntax::Name(index as u32));
        Ok(if !self.scanner.eat(&["=1"]) && self.scanner.eat(&["=0"]) { self.not(name) } else { name })
    }

    /// `[a,b]`, `[a:b]`, `[a..b]`, `[a,]`, `[n]` or `<=n`, if one comes next.
    fn window(&mut self) -> Result<Option<(u32, u32)>> {
        let start = self.scanner.at;
        if self.scanner.eat(&["<=", "≤"]) {
            return Ok(Some((0, self.number()?)));
        }
        if self.scanner.eat(&["[]"]) || !self.scanner.eat(&["["]) {
            self.scanner.at = start;
            return Ok(None);
        }
        let from = self.number()?;
        let to = match self.scanner.eat(&[",", ":", "..", "to"]) {
            false => from,
            true if self.scanner.eat(&["inf", "∞", "$"]) => FOREVER,
            true if matches!(self.scanner.peek(), Some(']' | '!')) => FOREVER,
            true => self.number()?,
        };
        if !self.scanner.eat(&["]", "!]"]) {
            return Err(self.scanner.expected("']'"));
        }
        if from > to {
            let message = format!("the window starts after it ends: write [{to},{from}]");
            return Err(self.scanner.fault(start..self.scanner.at, &message));
        }
        Ok(Some((from, to)))
    }

    fn number(&mut self) -> Result<u32> {
        self.scanner.peek();
        let (start, digits) = (self.scanner.at, self.scanner.ahead(|c| c.is_ascii_digit()));
        if digits.is_empty() {
            return Err(self.scanner.expected("a whole number of steps"));
        }
        self.scanner.at += digits.len();
        digits.parse().ok().filter(|&steps| (steps as usize) < MAX_LOCATIONS).ok_or_else(|| {
            let message = format!(
                "this time bound is too large: each step needs a location, and the limit is \
                 {MAX_LOCATIONS}. Drop the bound, or pass horizon= instead"
            );
            self.scanner.fault(start..self.scanner.at, &message)
        })
    }
}
