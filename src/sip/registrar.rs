//! Who has registered with us (RFC 3261 §10.3): one address for each account.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::keepalive::OptionsKeepalive;
use super::message::Message;
use super::{header, token};

/// Registrations are not stored, so this is how long they may be missing after a restart.
const MAX_SECONDS: u32 = 120;

pub struct Binding {
    /// Where the REGISTER came from. Calls go there, and never to its Contact, which the digest
    /// does not cover and NAT makes wrong.
    pub address: SocketAddr,
    pub contact: String,
    expires: Instant,
    pub keepalive: OptionsKeepalive,
}

#[derive(Default)]
pub struct Registrar {
    bindings: BTreeMap<String, Binding>,
}

impl Registrar {
    pub fn get(&self, account: &str) -> Option<&Binding> {
        self.bindings.get(account)
    }

    pub fn at(&self, source: SocketAddr) -> Option<&Binding> {
        self.bindings.values().find(|binding| binding.address == source)
    }

    /// The accounts whose users answer, and where.
    pub fn live(&self) -> impl Iterator<Item = (&str, SocketAddr)> {
        let live = self.bindings.iter().filter(|(_, binding)| binding.keepalive.is_up());
        live.map(|(account, binding)| (account.as_str(), binding.address))
    }

    /// Carries out a REGISTER that has been admitted.
    pub fn register(
        &mut self,
        now: Instant,
        account: &str,
        source: SocketAddr,
        request: &Message,
    ) -> Message {
        let wanted = request.list("Contact").find_map(|contact| {
            let seconds = header::parameter(contact, "expires").and_then(|text| text.parse().ok());
            let seconds = seconds.or(request.number("Expires")).unwrap_or(MAX_SECONDS);
            Some((header::uri(contact).filter(|_| seconds > 0)?, seconds.min(MAX_SECONDS)))
        });
        let old = self.bindings.get_mut(account).filter(|old| old.address == source);
        match (wanted, old) {
            (Some((contact, seconds)), old) => {
                let expires = now + Duration::from_secs(seconds.into());
                if let Some(old) = old {
                    (old.contact, old.expires) = (contact.to_owned(), expires);
                } else {
                    tracing::info!(%source, "{} has registered", describe(account));
                    let (contact, keepalive) = (contact.to_owned(), OptionsKeepalive::new(now));
                    let binding = Binding { address: source, contact, expires, keepalive };
                    self.bindings.insert(account.to_owned(), binding);
                }
            }
            // After a change of address, a telephone may take back its former Contact last.
            (None, Some(old)) if request.list("Contact").any(|it| means(it, &old.contact)) => {
                _ = self.bindings.remove(account)
            }
            (None, _) => {}
        }
        let response = request.response(200, &token());
        let own = self.get(account).filter(|own| own.address == source);
        let Some(Binding { contact, expires, .. }) = own else { return response };
        let seconds = expires.saturating_duration_since(now).as_secs();
        response
            .with("Contact", format_args!("<{contact}>;expires={seconds}"))
            .with("Expires", seconds)
    }

    pub fn heard(&mut self, now: Instant, source: SocketAddr, answers_options: bool) {
        for binding in self.bindings.values_mut().filter(|binding| binding.address == source) {
            binding.keepalive.heard(now, answers_options);
        }
    }

    /// A connection has closed.
    pub fn lose(&mut self, address: SocketAddr) {
        self.bindings.retain(|_, binding| binding.address != address);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.bindings.values().map(|it| it.expires.min(it.keepalive.deadline())).min()
    }

    /// Gives those that are to be sent OPTIONS now, which also keeps their way through NAT open.
    pub fn poll(&mut self, now: Instant) -> Vec<SocketAddr> {
        for (account, old) in self.bindings.extract_if(.., |_, binding| binding.expires <= now) {
            tracing::warn!(source = %old.address, "the registration of {} has run out", describe(&account));
        }
        let poll = |(account, binding): (&String, &mut Binding)| {
            if binding.keepalive.is_overdue(now, true) && binding.keepalive.lose() {
                tracing::warn!("{} does not answer OPTIONS", describe(account));
            }
            binding.keepalive.poll(now).then_some(binding.address)
        };
        self.bindings.iter_mut().filter_map(poll).collect()
    }
}

/// Whether a Contact stands for the one with this URI.
fn means(contact: &str, uri: &str) -> bool {
    let parts = |uri| (header::user(uri), header::host(uri));
    contact == "*" || header::uri(contact).map(parts) == Some(parts(uri))
}

/// The account of a peer that registers.
pub const PEER: &str = "";

fn describe(account: &str) -> String {
    if account == PEER { "the SIP peer".to_owned() } else { format!("telephone {account}") }
}
