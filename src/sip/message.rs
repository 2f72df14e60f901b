//! SIP messages as they stand in a datagram or a stream (RFC 3261 §7).

use std::fmt::{Display, Write};
use std::net::SocketAddr;

use super::header;
use super::method::Method;

/// The longest message that is acted on.
pub const MAX_OCTETS: usize = 8192;
/// The longest that is read at all, so that it can be refused.
pub const MAX_READ_OCTETS: usize = 65_535;
const MAX_HEADERS: usize = 100;
const MAX_LIST_LINES: usize = 16;
/// How deep multipart bodies may lie within each other.
const MAX_NESTING: u8 = 2;
const VERSION: &str = "SIP/2.0";

/// RFC 3261 §7.3.3, RFC 3515 and RFC 4028 §4. They are read, and never written: FlowStation knows none.
const COMPACT_NAMES: [(&str, &str); 10] = [
    ("c", "Content-Type"),
    ("f", "From"),
    ("i", "Call-ID"),
    ("k", "Supported"),
    ("l", "Content-Length"),
    ("m", "Contact"),
    ("r", "Refer-To"),
    ("t", "To"),
    ("v", "Via"),
    ("x", "Session-Expires"),
];

/// Why a datagram cannot be acted on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("it has more than {MAX_OCTETS} octets")]
    TooLong,
    #[error("it does not begin as SIP/2.0 does")]
    StartLine,
    #[error("its headers cannot be read: {0}")]
    Headers(httparse::Error),
    #[error("it is cut short")]
    Truncated,
    #[error("its {0} header is missing or wrong")]
    Header(&'static str),
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Start {
    Request { method: Method, uri: String },
    Response { status: u16 },
}

/// A request or a response.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    start: Start,
    headers: Vec<(String, String)>,
    pub body: String,
}

impl Message {
    pub fn request(method: Method, uri: &str) -> Self {
        Self::empty(Start::Request { method, uri: uri.to_owned() })
    }

    fn empty(start: Start) -> Self {
        Self { start, headers: Vec::new(), body: String::new() }
    }

    /// Reads the syntax alone, so that a request which fails [`Self::check`] can be answered.
    pub fn parse(datagram: &[u8]) -> Result<Self, Malformed> {
        if datagram.len() > MAX_READ_OCTETS {
            return Err(Malformed::TooLong);
        }
        let datagram = datagram.trim_ascii_start();
        let end = datagram.iter().position(|&octet| octet == b'\n').ok_or(Malformed::StartLine)?;
        let start = start_line(&String::from_utf8_lossy(&datagram[..end]));
        let mut message = Self::empty(start.ok_or(Malformed::StartLine)?);

        // The headers have HTTP/1.1's grammar, with the liberties that httparse allows a response.
        let as_http = [b"HTTP/1.1 200 OK\r", &datagram[end..]].concat();
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut parsed = httparse::Response::new(&mut headers);
        let status = httparse::ParserConfig::default()
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .parse_response(&mut parsed, &as_http)
            .map_err(Malformed::Headers)?;
        let httparse::Status::Complete(body_start) = status else {
            return Err(Malformed::Truncated);
        };
        for field in parsed.headers.iter() {
            let long = COMPACT_NAMES.iter().find(|name| name.0.eq_ignore_ascii_case(field.name));
            let name = long.map_or(field.name, |name| name.1);
            message = message.with(name, String::from_utf8_lossy(field.value).trim());
        }

        let body = &as_http[body_start..];
        let length = message.number("Content-Length").map_or(body.len(), |length| length as usize);
        message.body = String::from_utf8_lossy(&body[..length.min(body.len())]).into_owned();
        Ok(message)
    }

    /// Checks what every message must have (§8.1.1, §18.3).
    pub fn check(&self) -> Result<(), Malformed> {
        for name in ["Via", "From", "To", "Call-ID"] {
            if self.text(name).is_empty() {
                return Err(Malformed::Header(name));
            }
        }
        let fits = match &self.start {
            Start::Request { method, .. } => *method == self.method(),
            Start::Response { .. } => !self.method().as_str().is_empty(),
        };
        if !fits || self.number("CSeq").is_none() {
            return Err(Malformed::Header("CSeq"));
        }
        match self.get("Content-Length").map(str::parse::<usize>) {
            Some(Err(_)) => Err(Malformed::Header("Content-Length")),
            Some(Ok(length)) if length > self.body.len() => Err(Malformed::Truncated),
            _ => Ok(()),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut text = match &self.start {
            Start::Request { method, uri } => format!("{method} {uri} {VERSION}\r\n"),
            Start::Response { status } => format!("{VERSION} {status} {}\r\n", phrase(*status)),
        };
        for (name, value) in &self.headers {
            let _ = write!(text, "{name}: {value}\r\n");
        }
        let _ = write!(text, "Content-Length: {}\r\n\r\n{}", self.body.len(), self.body);
        text.into_bytes()
    }

    /// A response's status code.
    pub fn status(&self) -> Option<u16> {
        match self.start {
            Start::Response { status } => Some(status),
            Start::Request { .. } => None,
        }
    }

    /// A request's URI.
    pub fn uri(&self) -> &str {
        match &self.start {
            Start::Request { uri, .. } => uri,
            Start::Response { .. } => "",
        }
    }

    /// The method of this request, or of the one that this answers.
    pub fn method(&self) -> Method {
        self.text("CSeq").split_whitespace().nth(1).unwrap_or_default().into()
    }

    pub fn sequence(&self) -> u32 {
        self.number("CSeq").unwrap_or_default()
    }

    pub fn call_id(&self) -> &str {
        self.text("Call-ID")
    }

    pub fn to_tag(&self) -> Option<&str> {
        header::parameter(self.text("To"), "tag")
    }

    #[allow(clippy::wrong_self_convention, reason = "From is the header's name")]
    pub fn from_tag(&self) -> Option<&str> {
        header::parameter(self.text("From"), "tag")
    }

    /// The first Via.
    pub fn via(&self) -> &str {
        self.list("Via").next().unwrap_or_default()
    }

    pub fn branch(&self) -> &str {
        header::parameter(self.via(), "branch").unwrap_or_default()
    }

    pub fn has_credentials(&self) -> bool {
        self.get("Authorization").or(self.get("Proxy-Authorization")).is_some()
    }

    /// The value of every header line of this name.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        let named = self.headers.iter().filter(move |header| header.0.eq_ignore_ascii_case(name));
        named.map(|header| header.1.as_str())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// A header's value, or nothing.
    pub fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    /// The number with which a header's value begins.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name)?.split([' ', '\t', ';']).next()?.parse().ok()
    }

    /// The items of a header that is a list, on however many lines.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(|value| header::split(value, ','))
    }

    pub fn lists(&self, name: &str, item: &str) -> bool {
        self.list(name).any(|listed| header::bare(listed).eq_ignore_ascii_case(item))
    }

    /// The body, or the first part of it, that is of this type.
    pub fn content(&self, media_type: &str) -> Option<&str> {
        find_part(self.text("Content-Type"), &self.body, media_type, MAX_NESTING)
    }

    /// Whether a body that we cannot read may be ignored (RFC 5621 §9).
    pub fn is_body_optional(&self) -> bool {
        let handling = header::parameter(self.text("Content-Disposition"), "handling");
        is_multipart(self.text("Content-Type")) || handling == Some("optional")
    }

    /// This request with another URI.
    pub fn with_uri(self, uri: &str) -> Self {
        Self { start: Start::Request { method: self.method(), uri: uri.to_owned() }, ..self }
    }

    pub fn without(mut self, name: &str) -> Self {
        self.headers.retain(|header| !header.0.eq_ignore_ascii_case(name));
        self
    }

    /// Adds a header. No value can end its line, whatever it was made from.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.headers.push((name.to_owned(), value.to_string().replace(char::is_control, " ")));
        self
    }

    pub fn with_all(self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        values.into_iter().fold(self, |message, value| message.with(name, value))
    }

    /// Adds a list that a peer has supplied: a line for each item, or one for all if they are many.
    pub fn with_list<'a>(self, name: &str, items: impl Iterator<Item = &'a str>) -> Self {
        match items.collect::<Vec<_>>() {
            items if items.len() > MAX_LIST_LINES => self.with(name, items.join(",")),
            items => self.with_all(name, items),
        }
    }

    /// Gives a header one value, in the place of its first.
    pub fn replacing(mut self, name: &str, value: impl Display) -> Self {
        let place = self.headers.iter().position(|header| header.0.eq_ignore_ascii_case(name));
        self = self.without(name).with(name, value);
        if let Some(place) = place {
            self.headers[place..].rotate_right(1);
        }
        self
    }

    pub fn with_body(self, media_type: &str, body: String) -> Self {
        Self { body, ..self.with("Content-Type", media_type) }
    }

    /// Notes in the first Via where this request came from (§18.2.1, RFC 3581 §4).
    pub fn note_source(&mut self, source: SocketAddr) {
        let vias = self.headers.iter_mut().find(|header| header.0.eq_ignore_ascii_case("Via"));
        let Some((_, vias)) = vias else { return };
        let mut items: Vec<String> = header::split(vias, ',').map(str::to_owned).collect();
        let Some(via) = items.first_mut() else { return };
        let mut parts: Vec<String> = header::split(via, ';').map(str::to_owned).collect();
        if let Some(rport) = parts.iter_mut().find(|part| part.eq_ignore_ascii_case("rport")) {
            *rport = format!("rport={}", source.port());
        }
        *via = format!("{};received={}", parts.join(";"), source.ip());
        *vias = items.join(",");
    }

    /// The response to this request (§8.2.6). It gets `tag` unless To already has one.
    pub fn response(&self, status: u16, tag: &str) -> Self {
        let to = match self.to_tag() {
            None if status > 100 => format!("{};tag={tag}", self.text("To")),
            _ => self.text("To").to_owned(),
        };
        // On one line, so that no response is much longer than its request.
        let vias = self.all("Via").collect::<Vec<_>>().join(",");
        Self::empty(Start::Response { status })
            .with("Via", vias)
            .with("From", self.text("From"))
            .with("To", to)
            .with("Call-ID", self.call_id())
            .with("CSeq", self.text("CSeq"))
    }

    /// The CANCEL of this INVITE (§9.1), or the ACK of its failure (§17.1.1.3).
    pub fn companion(&self, method: Method, to: &str) -> Self {
        Self::request(method.clone(), self.uri())
            .with("Via", self.text("Via"))
            .with("Max-Forwards", 70)
            .with_all("Route", self.all("Route"))
            .with("From", self.text("From"))
            .with("To", to)
            .with("Call-ID", self.call_id())
            .with("CSeq", format_args!("{} {method}", self.sequence()))
    }
}

fn is_multipart(kind: &str) -> bool {
    kind.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/"))
}

/// RFC 2046 §5.1.1.
fn find_part<'a>(kind: &str, body: &'a str, wanted: &str, depth: u8) -> Option<&'a str> {
    if !is_multipart(kind) {
        let is_wanted = header::bare(kind).eq_ignore_ascii_case(wanted);
        return Some(body).filter(|body| is_wanted && !body.trim().is_empty());
    }
    let delimiter = format!("--{}", header::parameter(kind, "boundary").filter(|_| depth > 0)?);
    // The boundary of an inner part may begin with this one.
    let is_whole = |&(at, _): &(usize, _)| {
        let rest = &body[at + delimiter.len()..];
        rest.starts_with(['\r', '\n', ' ', '\t']) || rest.starts_with("--")
    };
    let starts: Vec<_> =
        body.match_indices(&delimiter).filter(is_whole).map(|(at, _)| at).collect();
    let ends = starts.iter().skip(1).copied().chain([body.len()]);
    starts.iter().zip(ends).find_map(|(&start, end)| {
        let part = &body[start..end];
        let (head, content) = part.split_at(head_length(part.as_bytes())?);
        let fields = head.lines().filter_map(|line| line.split_once(':'));
        let mut kinds = fields.filter(|(name, _)| name.trim().eq_ignore_ascii_case("Content-Type"));
        find_part(kinds.next()?.1.trim(), content, wanted, depth - 1)
    })
}

/// The length of the lines up to the first empty one, with it.
pub fn head_length(octets: &[u8]) -> Option<usize> {
    (0..octets.len()).find_map(|at| match octets[at..] {
        [b'\n', b'\n', ..] => Some(at + 2),
        [b'\n', b'\r', b'\n', ..] => Some(at + 3),
        _ => None,
    })
}

fn start_line(line: &str) -> Option<Start> {
    let mut words = line.split_ascii_whitespace();
    let (first, second) = (words.next()?, words.next()?);
    if first.eq_ignore_ascii_case(VERSION) {
        let status = second.parse().ok().filter(|status| (100..700).contains(status))?;
        return Some(Start::Response { status });
    }
    let printable = |word: &str| word.bytes().all(|octet| octet.is_ascii_graphic());
    (words.next()?.eq_ignore_ascii_case(VERSION) && printable(first) && printable(second))
        .then(|| Start::Request { method: first.into(), uri: second.to_owned() })
}

/// The words for each status that we send.
pub fn phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        182 => "Queued",
        183 => "Session Progress",
        200 => "OK",
        202 => "Accepted",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        408 => "Request Timeout",
        410 => "Gone",
        415 => "Unsupported Media Type",
        420 => "Bad Extension",
        422 => "Session Interval Too Small",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        484 => "Address Incomplete",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        491 => "Request Pending",
        501 => "Not Implemented",
        502 => "Bad Gateway",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        513 => "Message Too Large",
        _ => "Server Internal Error",
    }
}
