//! The parts of a header's value: lists, parameters and addresses (RFC 3261 §25.1).

use crate::config::address::HostPort;

/// More than a display shows.
const MAX_NAME_CHARS: usize = 64;

/// Splits at each `separator` that is outside quotes and angle brackets.
pub fn split(value: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    let separates = move |c: char| {
        match c {
            _ if escaped => escaped = false,
            '\\' if quoted => escaped = true,
            '"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            _ if c == separator && !bracketed => return true,
            '<' | '>' => bracketed = c == '<',
            _ => {}
        }
        false
    };
    value.split(separates).map(str::trim)
}

/// A value without its parameters.
pub fn bare(value: &str) -> &str {
    split(value, ';').next().unwrap_or_default()
}

/// One of the `;name=value` that follow a value.
pub fn parameter<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    named(split(value, ';').skip(1), name)
}

/// Whether a value or a URI has this parameter, with or without a value of its own.
pub fn has_parameter(value: &str, name: &str) -> bool {
    let mut names = split(value, ';').skip(1).filter_map(|pair| pair.split('=').next());
    names.any(|found| found.trim().eq_ignore_ascii_case(name))
}

/// Finds `name=value` among `pairs`, and takes the quotes off its value.
pub fn named<'a>(pairs: impl Iterator<Item = &'a str>, name: &str) -> Option<&'a str> {
    let mut pairs = pairs.filter_map(|pair| pair.split_once('='));
    let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches('"'))
}

/// The URI in an address such as `"Name" <sip:user@host>;tag=1`, if it can stand in a request line.
pub fn uri(address: &str) -> Option<&str> {
    let address = bare(address);
    let uri = match address.strip_suffix('>') {
        Some(opened) => opened.rsplit_once('<')?.1,
        None => address,
    };
    (uri.contains(':') && uri.bytes().all(|octet| octet.is_ascii_graphic())).then_some(uri)
}

/// The name in such an address.
pub fn display_name(address: &str) -> Option<String> {
    let name = bare(address).strip_suffix('>')?.rsplit_once('<')?.0.trim();
    let name: String = without_backslashes(unquote(name)).take(MAX_NAME_CHARS).collect();
    Some(name.trim().to_owned()).filter(|name| !name.is_empty())
}

pub fn unquote(text: &str) -> &str {
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// The characters that stand between a pair of quotes.
pub fn without_backslashes(text: &str) -> impl Iterator<Item = char> {
    let mut chars = text.chars();
    std::iter::from_fn(move || {
        chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) })
    })
}

/// Any text as a display name.
pub fn quote(name: &str) -> String {
    let name: String = name.chars().take(MAX_NAME_CHARS).collect();
    format!("\"{}\"", name.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The host and port of a `sip:` URI.
pub fn host(uri: &str) -> Option<HostPort> {
    let rest = uri.split_once(':')?.1.split('?').next()?;
    rest.rsplit('@').next()?.split(';').next()?.parse().ok()
}

/// The host and port in a Via.
pub fn sent_by(via: &str) -> Option<HostPort> {
    bare(via).split_whitespace().next_back()?.parse().ok()
}

/// The user of a `sip:` URI or the number of a `tel:` URI, unescaped.
pub fn user(uri: &str) -> Option<String> {
    let (scheme, rest) = uri.split_once(':')?;
    let user = match scheme.to_ascii_lowercase().as_str() {
        "sip" | "sips" => rest.split_once('@')?.0,
        "tel" => rest,
        _ => return None,
    };
    unescape(user.split([';', ':']).next()?)
}

pub fn unescape(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut plain = pieces.next()?.to_owned();
    for piece in pieces {
        let (hex, rest) = piece.split_at_checked(2)?;
        plain.push(u8::from_str_radix(hex, 16).ok()?.into());
        plain.push_str(rest);
    }
    Some(plain)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_display_name_cannot_pose_as_an_address_or_a_parameter() {
        let from = r#""<sip:999@x>;tag=no, \" <" <sip:1105@host;tag=uri> ; TAG = yes"#;
        assert_eq!(split(from, ',').count(), 1);
        assert_eq!(uri(from).and_then(user).as_deref(), Some("1105"));
        assert_eq!(parameter(from, "tag"), Some("yes"));
    }

    #[test]
    fn any_name_survives_quoting() {
        for name in ["Control room", r#"a "b" <c>; d, \"#, "Jörg"] {
            let address = format!("{} <sip:1@[::1]:5;lr>;tag=1", quote(name));
            assert_eq!(display_name(&address).as_deref(), Some(name));
            assert_eq!(uri(&address).and_then(host).unwrap().to_string(), "[::1]:5");
        }
    }

    #[test]
    fn users_are_unescaped_and_lose_their_parameters() {
        assert_eq!(user("sip:*31%23030;npdi@host;user=phone").as_deref(), Some("*31#030"));
        assert_eq!(user("TEL:+4930;ext=1").as_deref(), Some("+4930"));
        for uri in ["sip:host", "sip:1%2@host", "sip:%é1@host", "mailto:1@host"] {
            assert_eq!(user(uri), None, "{uri}");
        }
    }
}
