//! Who calls and who answers, in SIP's terms (RFC 3323, RFC 3325, and the older Remote-Party-ID).

use std::fmt::Display;

use tetra::Number;

use super::header;
use super::message::Message;

const ASSERTED: &str = "P-Asserted-Identity";

/// The URI of a number or an identity. Of their characters, only `#` needs escaping.
/// An international number is marked as one (RFC 3261 §19.1.1), which some carriers insist on.
pub fn uri(user: &str, host: impl Display) -> String {
    let kind = if user.starts_with('+') { ";user=phone" } else { "" };
    format!("sip:{}@{host}{kind}", user.replace('#', "%23"))
}

/// The telephone number in a URI.
pub fn number(uri: &str) -> Option<Number> {
    as_number(&header::user(uri)?)
}

/// Without RFC 3966's visual separators.
fn as_number(user: &str) -> Option<Number> {
    user.replace(['-', '.', '(', ')'], "").parse().ok()
}

/// RFC 5079 §3, and the other users that networks write for a caller who is not to be shown.
fn is_anonymous(from: &str) -> bool {
    let from = from.to_ascii_lowercase();
    let uri = header::uri(&from).unwrap_or_default();
    let hides = |user: String| ["anonymous", "restricted", "private", "withheld"].contains(&&*user);
    header::user(uri).is_some_and(hides)
        || uri.contains("@anonymous.invalid")
        || header::display_name(&from).is_some_and(|name| name == "anonymous")
}

/// How our user is shown to the far end.
#[derive(Clone, Debug, Default)]
pub struct Presentation {
    /// A peer is told it even if it is restricted, and a registered telephone is not.
    pub number: Option<Number>,
    pub name: Option<String>,
    pub restricted: bool,
}

impl Presentation {
    /// The value of From, with `user` in place of the number if the peer wants that.
    pub(super) fn caller(&self, user: Option<&str>, host: &str) -> String {
        match (user, &self.number) {
            (Some(user), _) => self.address(user, host),
            _ if self.restricted => r#""Anonymous" <sip:anonymous@anonymous.invalid>"#.to_owned(),
            (_, Some(number)) => self.address(number.as_str(), host),
            _ => "<sip:unavailable@unknown.invalid>".to_owned(),
        }
    }

    /// Says in `message` who the user is, and whether that may be shown.
    pub(super) fn assert(&self, message: Message, host: &str, is_trusted: bool) -> Message {
        let number = self.number.as_ref().filter(|_| is_trusted || !self.restricted);
        message
            .with_all(ASSERTED, number.map(|number| self.address(number.as_str(), host)))
            .with_all("Privacy", self.restricted.then_some("id"))
    }

    fn address(&self, user: &str, host: &str) -> String {
        match self.name.as_ref().filter(|_| !self.restricted) {
            Some(name) => format!("{} <{}>", header::quote(name), uri(user, host)),
            None => format!("<{}>", uri(user, host)),
        }
    }
}

/// What a message says of the user who sent it.
#[derive(Debug)]
pub struct Party {
    /// The users that the network vouches for.
    pub asserted: Vec<String>,
    /// The user in a request's From.
    pub from: Option<String>,
    pub name: Option<String>,
    pub restricted: bool,
}

impl Party {
    pub(super) fn read(message: &Message) -> Self {
        let is_request = message.status().is_none();
        let role = if is_request { "calling" } else { "called" };
        let is_sender = |value: &&str| {
            !is_request
                || header::parameter(value, "party").is_none_or(|it| it.eq_ignore_ascii_case(role))
        };
        let remote = || message.list("Remote-Party-ID").filter(is_sender);
        let asserted = || message.list(ASSERTED).chain(remote());
        let from = message.get("From").filter(|_| is_request);
        let user = |address| header::uri(address).and_then(header::user);

        let privacy = message.list("Privacy").flat_map(|value| header::split(value, ';'));
        let privacy: Vec<_> = privacy
            .chain(remote().filter_map(|value| header::parameter(value, "privacy")))
            .map(|value| value.to_ascii_lowercase().replace("-network", ""))
            .collect();
        let hides = |values: &[&str]| privacy.iter().any(|value| values.contains(&value.as_str()));
        // Many peers repeat the number where there is no name.
        let name = (asserted().chain(from).filter_map(header::display_name))
            .find(|name| as_number(name).is_none());
        Self {
            asserted: asserted().filter_map(user).collect(),
            from: from.and_then(user),
            name: name.filter(|_| !hides(&["name"])),
            restricted: from.is_some_and(is_anonymous)
                || hides(&["id", "user", "header", "full", "uri"]),
        }
    }

    /// The most trustworthy first.
    pub fn users(&self) -> impl Iterator<Item = &str> {
        self.asserted.iter().chain(&self.from).map(String::as_str)
    }

    pub fn number(&self) -> Option<Number> {
        self.users().find_map(as_number)
    }

    pub fn asserted_numbers(&self) -> impl Iterator<Item = Number> {
        self.asserted.iter().filter_map(|user| as_number(user))
    }
}
