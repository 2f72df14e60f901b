//! The words of an error in a configuration or a scenario.

/// The most of a faulty line that an error repeats.
const MAX_QUOTED_CHARS: usize = 100;

const UNQUOTED: &str =
    "only numbers, `true` and `false` stand alone; put text in \"straight quotes\"";

/// How a message begins, and what to say in its place.
const ADVICE: [(&str, &str); 8] = [
    ("string values must be quoted", UNQUOTED),
    // The parser takes `fr` for a misspelt `false`, `nl` for `nan`, and `1000-1999` for a date.
    ("invalid boolean", UNQUOTED),
    ("invalid float", UNQUOTED),
    ("invalid integer", UNQUOTED),
    ("invalid date", UNQUOTED),
    ("invalid time", UNQUOTED),
    ("unexpected leading zero", "put these digits in quotes, or leave out the 0 if it is padding"),
    ("invalid socket address", "give an IP address and a port, such as \"192.0.2.1:5000\""),
];

/// Puts the messages of serde and of the TOML parser in an operator's words.
pub fn reword(message: &str) -> String {
    if let Some(key) = message.strip_prefix("missing field ") {
        return format!("the key {key} is missing");
    }
    if let Some(keys) = message.strip_prefix("unknown field ") {
        let mut keys = keys.split('`').skip(1).step_by(2);
        let wrong = keys.next().unwrap_or_default();
        return format!("unknown key `{wrong}`{}", suggest(wrong, &keys.collect::<Vec<_>>()));
    }
    if let Some((_, advice)) = ADVICE.iter().find(|(start, _)| message.starts_with(start)) {
        return (*advice).to_owned();
    }
    match message.rsplit_once(", expected ").and_then(|(_, kind)| kind_of_value(kind)) {
        // The value is left out, since it may be a secret.
        Some(kind) => format!("this should be {kind}"),
        None => message.to_owned(),
    }
}

/// What serde expects, as it is written in a file.
fn kind_of_value(expected: &str) -> Option<&'static str> {
    Some(match expected {
        "u8" => "a whole number from 0 to 255, without quotes",
        "u16" => "a whole number from 0 to 65535, without quotes",
        "u32" | "usize" => "a whole number from 0 to 4294967295, without quotes",
        "f32" | "f64" => "a number, without quotes",
        "a boolean" => "`true` or `false`, without quotes",
        "a string" | "path string" | "socket address" | "text in quotes" => "text in quotes",
        "a sequence" => "a list in square brackets",
        _ if expected == "a map" || expected.starts_with("struct ") => "a table of keys and values",
        _ => return None,
    })
}

/// The end of a message about `wrong`: the choice that was probably meant, or else all of them.
pub fn suggest(wrong: &str, choices: &[&str]) -> String {
    let wrong = wrong.to_lowercase();
    let likeness = |choice: &&str| strsim::jaro_winkler(&wrong, choice);
    match choices.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) if likeness(nearest) > 0.8 => format!("; did you mean `{nearest}`?"),
        Some(_) => format!("; use one of `{}`", choices.join("`, `")),
        None => String::new(),
    }
}

/// Whether a key holds a secret, or a table of them, even if it is misspelt. A URL may have a
/// password in it.
fn names_secret(key: &str) -> bool {
    let near = |name| strsim::damerau_levenshtein(&key.to_lowercase(), name) <= 1;
    ["pin", "password", "token", "phones", "stations", "url"].into_iter().any(near)
}

/// A line to repeat in an error, which may end up in a log: so without any secret. `earlier` are
/// the lines before it.
pub fn quote(earlier: &str, line: &str) -> String {
    let opens_table = |line: &&str| line.starts_with('[') || line.ends_with('{');
    let code = |line| str::split(line, '#').next().unwrap_or_default().trim();
    let table = earlier.lines().chain([line]).map(code).rfind(opens_table).unwrap_or_default();
    if table != code(line) && table.split(|c: char| !c.is_alphabetic()).any(names_secret) {
        return "...".to_owned();
    }
    let mut shown = String::new();
    for part in line.trim().split_inclusive(|c: char| !c.is_alphabetic()) {
        let word = part.trim_end_matches(|c: char| !c.is_alphabetic());
        // In a scenario's steps, this is no misspelt `phones`.
        let rest = line.trim()[shown.len() + word.len()..].trim_start();
        let is_actor = word == "phone" && !rest.starts_with(['=', '.', ']']);
        if names_secret(word) && !is_actor {
            shown += &format!("{word} ...");
            break;
        }
        shown += part;
    }
    shown.chars().filter(|c| !c.is_control()).take(MAX_QUOTED_CHARS).collect()
}
