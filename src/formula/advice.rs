//! The co-safe formula that a refused one usually stands for.
//!
//! "Always `p`, and eventually `q`" becomes `p U q`. Any other `G`, `R` or `W` without an end gets a window.

use super::FOREVER;
use super::parser::{Syntax, Tree};

/// The end of the window that the advice shows, and the most subformulas that it has.
const WINDOW: u32 = 20;
const MAX_PARTS: usize = 60;

struct Writer<'a> {
    tree: &'a Tree<'a>,
    parts: usize,
    /// What must hold on the way to each `F`, and whether an `F` has taken it.
    guard: Option<String>,
    is_guarded: bool,
}

/// How loosely a text binds: not at all, like `U`, like `&`, or like `|`.
type Text = (String, u8);

fn within((text, looseness): Text, most: u8) -> String {
    if looseness > most { format!("({text})") } else { text }
}

impl Writer<'_> {
    /// The subtree under its negations, and whether it then `holds`.
    fn bare(&self, mut at: usize, mut holds: bool) -> (usize, bool) {
        while let Syntax::Not(inner) = self.tree.nodes[at] {
            (at, holds) = (inner, !holds);
        }
        (at, holds)
    }

    fn is_true(&self, at: usize) -> bool {
        let (at, holds) = self.bare(at, true);
        self.tree.nodes[at] == Syntax::Constant(holds)
    }

    /// The operand of a `G` without an end, which is negated.
    fn never(&self, at: usize, holds: bool) -> Option<usize> {
        let (at, holds) = self.bare(at, holds);
        match self.tree.nodes[at] {
            Syntax::Until { left, right, from: 0, to: FOREVER, .. } if !holds && self.is_true(left) => {
                Some(right)
            }
            _ => None,
        }
    }

    fn write(&mut self, at: usize, holds: bool) -> Option<Text> {
        self.parts = self.parts.checked_sub(1)?;
        let (at, holds) = self.bare(at, holds);
        Some(match self.tree.nodes[at] {
            Syntax::Not(_) => return None,
            Syntax::Constant(value) => ((value == holds).to_string(), 0),
            Syntax::Name(index) => {
                let name = &self.tree.names[index as usize];
                let is_plain = name.starts_with(char::is_lowercase)
                    && name.chars().all(|c| c.is_alphanumeric() || c == '_');
                let quote = if is_plain { "" } else { "\"" };
                (format!("{}{quote}{name}{quote}", if holds { "" } else { "!" }), 0)
            }
            Syntax::Junction { all, ref parts } => self.junction(all == holds, parts, holds)?,
            Syntax::Until { left, right, from, to, .. } => {
                let window = match (from, to) {
                    (0, FOREVER) if holds => String::new(),
                    (_, FOREVER) if holds => format!("[{from},]"),
                    (_, FOREVER) => format!("[{from},{}]", from + WINDOW),
                    _ => format!("[{from},{to}]"),
                };
                let operand = within(self.write(right, holds)?, 0);
                match (self.is_true(left), holds, self.guard.clone()) {
                    (true, ..) if from == to => (format!("X[{from}] {operand}"), 0),
                    (true, true, Some(guard)) => {
                        self.is_guarded = true;
                        (format!("{guard} U{window} {operand}"), 1)
                    }
                    (true, ..) => (format!("{}{window} {operand}", if holds { "F" } else { "G" }), 0),
                    _ => (
                        format!(
                            "{} {}{window} {operand}",
                            within(self.write(left, holds)?, 0),
                            if holds { "U" } else { "R" }
                        ),
                        1,
                    ),
                }
            }
        })
    }

    fn joined(&mut self, all: bool, parts: &[usize], holds: bool) -> Option<Text> {
        let mut texts = parts.iter().map(|&part| self.write(part, holds)).collect::<Option<Vec<_>>>()?;
        if texts.len() < 2 {
            return texts.pop();
        }
        let texts = Vec::from_iter(texts.into_iter().map(|text| within(text, 0)));
        Some((texts.join(if all { " & " } else { " | " }), 3 - u8::from(all)))
    }

    fn junction(&mut self, all: bool, parts: &[usize], holds: bool) -> Option<Text> {
        let avoided = Vec::from_iter(parts.iter().filter_map(|&part| self.never(part, holds)));
        let others = Vec::from_iter(parts.iter().copied().filter(|&part| self.never(part, holds).is_none()));
        if all && self.guard.is_none() && !avoided.is_empty() && !others.is_empty() {
            self.guard = Some(within(self.joined(true, &avoided, false)?, 0));
            let text = self.joined(true, &others, holds);
            self.guard = None;
            if std::mem::take(&mut self.is_guarded) {
                return text;
            }
        }
        self.joined(all, parts, holds)
    }
}

/// `None` if it would be long.
pub fn usual_form(tree: &Tree) -> Option<String> {
    Writer { tree, parts: MAX_PARTS, guard: None, is_guarded: false }
        .write(tree.root, true)
        .map(|text| text.0)
}
