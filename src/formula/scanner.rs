//! A cursor over the characters of a formula, and errors that point into it.

use std::ops::Range;

use crate::support::error::Error;

/// How much of a long line an error shows on each side of the fault.
const CONTEXT: usize = 60;

pub struct Scanner {
    text: Vec<char>,
    pub at: usize,
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

fn in_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '.' | '\u{300}'..='\u{36f}')
}

impl Scanner {
    pub fn new(text: &str) -> Self {
        Self { text: text.chars().collect(), at: 0 }
    }

    /// Skips blanks and comments, and returns the next character.
    pub fn peek(&mut self) -> Option<char> {
        loop {
            let rest = &self.text[self.at.min(self.text.len())..];
            let comment = rest
                .strip_prefix(&['/', '*'])
                .and_then(|inner| inner.windows(2).position(|end| end == ['*', '/']));
            match (comment, rest.first()) {
                (Some(length), _) => self.at += length + 4,
                (None, Some(&c)) if is_blank(c) => self.at += 1,
                (None, next) => return next.copied(),
            }
        }
    }

    /// Consumes text up to a double quote. A backslash makes a quote or a backslash part of it.
    pub fn unescaped(&mut self) -> String {
        let mut text = String::new();
        while let Some(&c) = self.text.get(self.at).filter(|&&c| c != '"') {
            let escaped = self.text.get(self.at + 1).filter(|next| c == '\\' && matches!(next, '"' | '\\'));
            text.push(*escaped.unwrap_or(&c));
            self.at += 1 + usize::from(escaped.is_some());
        }
        text
    }

    /// Consumes the first of `symbols` that comes next.
    pub fn eat(&mut self, symbols: &[&str]) -> bool {
        self.peek();
        let rest = &self.text[self.at..];
        let comes = |s: &&&str| s.chars().enumerate().all(|(i, c)| rest.get(i) == Some(&c));
        symbols.iter().find(comes).map(|s| self.at += s.chars().count()).is_some()
    }

    /// Consumes the next word if it is one of `words`.
    pub fn eat_word(&mut self, words: &[&str]) -> bool {
        let word = self.word();
        words.contains(&word.as_str()) && self.eat(&[&word])
    }

    /// The next word, which stays unconsumed. Empty if a symbol comes next.
    pub fn word(&mut self) -> String {
        self.peek();
        self.ahead(in_word)
    }

    /// The unconsumed run of characters that pass `test`.
    pub fn ahead(&self, test: impl Fn(char) -> bool) -> String {
        self.text[self.at..].iter().take_while(|&&c| test(c)).collect()
    }

    pub fn slice(&self, span: &Range<usize>) -> String {
        self.text[span.clone()].iter().collect::<String>().trim().to_owned()
    }

    /// An error that gives the column of `span` and underlines it.
    pub fn fault(&self, span: Range<usize>, message: &str) -> Error {
        let start = span.start.min(self.text.len());
        let before = &self.text[..start];
        let line_start = before.iter().rposition(|&c| c == '\n').map_or(0, |i| i + 1);
        let line_end = start + self.text[start..].iter().take_while(|&&c| c != '\n').count();
        let shown = line_start.max(start.saturating_sub(CONTEXT))..line_end.min(start + CONTEXT);
        let visible = |&c: &char| if is_blank(c) || c.is_control() { ' ' } else { c };
        let line: String = self.text[shown.clone()].iter().map(visible).collect();
        let mut place = format!("column {}", start - line_start + 1);
        if self.text.contains(&'\n') {
            place = format!("line {}, {place}", before.iter().filter(|&&c| c == '\n').count() + 1);
        }
        let indent = " ".repeat(start - shown.start);
        let marks = "^".repeat(span.end.min(shown.end).saturating_sub(start).max(1));
        Error::Invalid(format!("formula, {place}: {message}\n    {line}\n    {indent}{marks}"))
    }

    /// An error at the next character, which is not the `wanted` thing.
    pub fn expected(&mut self, wanted: &str) -> Error {
        let word = self.word();
        let found = match self.peek() {
            None => "the formula ends".to_owned(),
            Some(c) if word.is_empty() => format!("found {c:?}"),
            Some(_) => format!("found '{word}'"),
        };
        let span = self.at..self.at + word.chars().count();
        self.fault(span, &format!("expected {wanted}, but {found}"))
    }
}
