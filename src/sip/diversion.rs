//! Call diversion in SIP's terms: Diversion (RFC 5806) and History-Info (RFC 7044, RFC 4458).
//!
//! Equipment knows one header or the other, so both are read, and an INVITE carries both.

use tetra::Number;

use super::message::Message;
use super::{header, party};

const HISTORY: &str = "History-Info";
const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";

/// A call's latest diversion. A number is absent if it is unknown or not to be shown.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diversion {
    pub from: Option<Number>,
    pub to: Option<Number>,
}

impl Diversion {
    /// `None` if the message tells of no diversion.
    pub(super) fn read(message: &Message) -> Option<Self> {
        let history = Self::read_history(message);
        let Some(latest) = message.list("Diversion").next() else { return history };
        let is_shown = header::parameter(latest, "privacy")
            .is_none_or(|privacy| ["off", "name"].contains(&&*privacy.to_lowercase()));
        let from = header::uri(latest).and_then(party::number).filter(|_| is_shown);
        Some(Self { from, ..history.unwrap_or_default() })
    }

    /// Proxies add entries for routing too. Only one with `cause` or `mp` is another user.
    fn read_history(message: &Message) -> Option<Self> {
        let entries: Vec<&str> = message.list(HISTORY).collect();
        let at = entries.iter().rposition(|entry| {
            let uri = header::uri(entry).and_then(|uri| uri.split('?').next()).unwrap_or_default();
            // 380 is the translation of a service number (RFC 8119).
            let cause = header::parameter(uri, "cause");
            cause.map_or(header::parameter(entry, "mp").is_some(), |cause| cause != "380")
        })?;
        let parent = header::parameter(entries[at], "mp");
        let is_parent =
            |entry: &&&str| parent.is_none() || header::parameter(entry, "index") == parent;
        let mut privacy = message.list("Privacy").flat_map(|value| header::split(value, ';'));
        let hides_all =
            privacy.any(|value| ["history", "header"].contains(&&*value.to_lowercase()));
        let number = |entry: &&str| {
            let uri = header::uri(entry).filter(|_| !hides_all)?;
            let (uri, headers) = uri.split_once('?').unwrap_or((uri, ""));
            let privacy = header::named(headers.split('&'), "Privacy");
            party::number(uri).filter(|_| privacy.is_none_or(|value| value == "none"))
        };
        Some(Self {
            from: entries[..at].iter().rfind(is_parent).and_then(number),
            to: number(&entries[at]),
        })
    }
}

/// Says in our INVITE that the call was diverted, by the user of `from` if that may be shown.
pub fn in_invite(invite: Message, from: Option<&Number>, host: &str) -> Message {
    let (privacy, from) = (if from.is_some() { "off" } else { "full" }, uri(from, host));
    let history = history(&from, invite.uri());
    let diversion = format!("<{from}>;reason=unknown;privacy={privacy}");
    invite.with("Diversion", diversion).with(HISTORY, history)
}

/// Says in our 181 to `invite` where the call has gone.
pub fn in_response(
    response: Message,
    invite: &Message,
    to: Option<&Number>,
    host: &str,
) -> Message {
    let from = uri(party::number(invite.uri()).as_ref(), host);
    response.with(HISTORY, history(&from, &uri(to, host)))
}

fn uri(number: Option<&Number>, host: &str) -> String {
    number.map_or(ANONYMOUS.to_owned(), |number| party::uri(number.as_str(), host))
}

/// Cause 404 is a diversion whose reason is unknown (RFC 4458 §2.2).
fn history(from: &str, to: &str) -> String {
    format!("<{from}>;index=1,<{to};cause=404>;index=1.1;mp=1")
}
