//! Docker's path patterns, as in `COPY` and `.dockerignore`.
//!
//! The `ignore` crate has Git's rules, by which `*.txt` matches in every folder. `globset` would add a regex
//! engine to the build, and cannot say whether a folder is worth entering.

use std::ops::RangeInclusive;

#[derive(Debug)]
pub struct Pattern(Vec<Token>);

#[derive(Debug)]
enum Token {
    Letter(char),
    /// `[a-z]`, and `?` as an empty class that is negated.
    Class {
        is_negated: bool,
        ranges: Vec<RangeInclusive<char>>,
    },
    /// `*`, or with `is_deep` a `**`.
    Run {
        is_deep: bool,
    },
    /// Makes the two tokens of a `**/` optional.
    Skip,
}

impl Pattern {
    pub fn new(text: &str) -> Self {
        let text = cleaned(text).join("/");
        let (mut letters, mut tokens) = (text.chars().peekable(), Vec::new());
        while let Some(letter) = letters.next() {
            match letter {
                '*' if letters.next_if_eq(&'*').is_none() => tokens.push(Token::Run { is_deep: false }),
                '*' if letters.next_if_eq(&'/').is_none()
                    && (tokens.is_empty() || letters.peek().is_none()) =>
                {
                    tokens.push(Token::Run { is_deep: true });
                }
                '*' => tokens.extend([Token::Skip, Token::Run { is_deep: true }, Token::Letter('/')]),
                '?' => tokens.push(Token::Class { is_negated: true, ranges: Vec::new() }),
                '[' => {
                    let (is_negated, mut ranges) = (letters.next_if_eq(&'^').is_some(), Vec::new());
                    while let Some(low) = letters.next().filter(|&letter| letter != ']') {
                        ranges
                            .push(low..=letters.next_if_eq(&'-').and_then(|_| letters.next()).unwrap_or(low));
                    }
                    tokens.push(Token::Class { is_negated, ranges });
                }
                '\\' => tokens.push(Token::Letter(letters.next().unwrap_or(letter))),
                _ => tokens.push(Token::Letter(letter)),
            }
        }
        Self(tokens)
    }

    /// Whether it names the context itself, as `.` does.
    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether it matches the path, or a folder that holds it.
    pub fn covers(&self, path: &[String]) -> bool {
        self.follow(path).is_none()
    }

    /// Whether it could match something inside this folder.
    pub fn may_enter(&self, folder: &[String]) -> bool {
        self.follow(folder).is_none_or(|reached| reached.contains(&true))
    }

    /// The tokens that can come next inside `path`, or `None` once the whole pattern has matched.
    fn follow(&self, path: &[String]) -> Option<Vec<bool>> {
        let end = self.0.len();
        let mut reached = self.closed((0..=end).map(|index| index == 0).collect());
        for name in path {
            reached = name.chars().fold(reached, |reached, letter| self.step(&reached, letter));
            if reached[end] {
                return None;
            }
            reached = self.step(&reached, '/');
        }
        (!self.is_root()).then_some(reached)
    }

    fn step(&self, reached: &[bool], letter: char) -> Vec<bool> {
        let mut next = vec![false; reached.len()];
        for (index, token) in self.0.iter().enumerate().filter(|&(index, _)| reached[index]) {
            match token {
                Token::Letter(wanted) => next[index + 1] |= *wanted == letter,
                Token::Class { is_negated, ranges } => {
                    next[index + 1] |=
                        letter != '/' && ranges.iter().any(|range| range.contains(&letter)) != *is_negated;
                }
                Token::Run { is_deep } => next[index] |= *is_deep || letter != '/',
                Token::Skip => {}
            }
        }
        self.closed(next)
    }

    /// Adds the tokens that are reached without a letter.
    fn closed(&self, mut reached: Vec<bool>) -> Vec<bool> {
        for (index, token) in self.0.iter().enumerate() {
            match token {
                Token::Run { .. } if reached[index] => reached[index + 1] = true,
                Token::Skip if reached[index] => (reached[index + 1], reached[index + 3]) = (true, true),
                _ => {}
            }
        }
        reached
    }
}

fn cleaned(path: &str) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_cover_what_docker_says_they_do() {
        for (pattern, path, expected) in [
            (".", "a/b", true),
            ("./src/", "src/main.py", true),
            ("*.txt", "notes.txt", true),
            ("*.txt", "docs/notes.txt", false),
            ("**/log", "ws/deep/log/latest", true),
            ("**/*.py[a-c]", "node.pyc", true),
            ("**/*.py[^c]", "node.pyc", false),
            ("temp?", "temp", false),
            ("temp?", "tempå", true),
            ("**.log", "ws/deep/build.log", true),
            ("ws/**", "ws/a/b", true),
            ("ws/**", "ws", false),
            ("ws/**/log", "ws/log", true),
            ("ws/../bags", "bags/lap", true),
            (r"a\*", "ab", false),
            (r"a\*", "a*", true),
            (&"*a".repeat(50), &("a".repeat(99) + "b"), false),
        ] {
            let parts: Vec<_> = path.split('/').map(str::to_owned).collect();
            assert_eq!(Pattern::new(pattern).covers(&parts), expected, "{pattern} on {path}");
        }
    }
}
