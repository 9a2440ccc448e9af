//! The tokens of a HOA file. Comments, a byte-order mark and any line ending are blank.

use crate::support::error::{Result, refuse};

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    /// `name:`, without its colon.
    Header(String),
    /// An identifier, an `@alias`, or a marker such as `--BODY--`.
    Word(String),
    Text(String),
    Number(usize),
    Symbol(char),
    End,
}

/// Each token with its line. The last is [`Token::End`].
pub fn tokenise(text: &str) -> Result<Vec<(Token, usize)>> {
    let (mut tokens, mut line) = (vec![], 1);
    let mut chars = text.chars().peekable();
    let in_word = |c: &char| c.is_alphanumeric() || matches!(c, '_' | '-' | '@' | '.');
    while let Some(c) = chars.next() {
        if c == '\n' {
            line += 1;
        } else if c.is_whitespace() || c == '\u{feff}' {
        } else if c == '/' && chars.next_if_eq(&'*').is_some() {
            let (opened, mut depth) = (line, 1);
            while depth > 0 {
                match chars.next() {
                    None => refuse!("HOA, line {opened}: this comment is never closed with */"),
                    Some('\n') => line += 1,
                    Some('/') if chars.next_if_eq(&'*').is_some() => depth += 1,
                    Some('*') if chars.next_if_eq(&'/').is_some() => depth -= 1,
                    Some(_) => {}
                }
            }
        } else if c == '"' {
            let mut content = String::new();
            loop {
                match chars.next() {
                    None => refuse!("HOA, line {line}: this string is never closed with \""),
                    Some('"') => break,
                    Some('\\') => content.extend(chars.next()),
                    Some(c) => content.push(c),
                }
            }
            let breaks = content.matches('\n').count();
            tokens.push((Token::Text(content), line));
            line += breaks;
        } else if in_word(&c) {
            let word: String = [c].into_iter().chain(std::iter::from_fn(|| chars.next_if(in_word))).collect();
            let token = match word.parse() {
                Ok(number) if word == "0" || !word.starts_with('0') => Token::Number(number),
                _ if chars.next_if_eq(&':').is_some() => Token::Header(word),
                _ => Token::Word(word),
            };
            tokens.push((token, line));
        } else {
            tokens.push((Token::Symbol(c), line));
        }
    }
    tokens.push((Token::End, line));
    Ok(tokens)
}

/// The tokens without the automata that their writer gave up on.
pub fn without_aborted(tokens: Vec<(Token, usize)>) -> Result<Vec<(Token, usize)>> {
    let (mut kept, mut complete, mut aborted) = (Vec::new(), 0, None);
    for (token, line) in tokens {
        match &token {
            Token::Word(word) if word == "--ABORT--" => {
                kept.truncate(complete);
                aborted = Some(line);
                continue;
            }
            Token::Word(word) if word == "--END--" => complete = kept.len() + 1,
            _ => {}
        }
        kept.push((token, line));
    }
    match aborted.filter(|_| kept.len() == 1) {
        Some(line) => refuse!(
            "HOA, line {line}: the tool that wrote this automaton gave up, with --ABORT--: run it again"
        ),
        None => Ok(kept),
    }
}
