//! Digest authentication of requests, both ways (RFC 3261 §22).

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::digest::{self, Fields, equal};
use super::host_limiters::HostLimiters;
use super::message::Message;
use super::registrar::PEER;
use super::{Accounts, Settings, header, token};
use crate::config::values::Login;
use crate::ports::RateLimiter;

const NONCE_LIFETIME: Duration = Duration::from_secs(300);
/// Proofs that are remembered against replay. Any more, and every nonce is withdrawn.
const MAX_PROOFS: usize = 32_768;
/// One host may guess one account's password this often, after a few slips.
pub const GUESS_INTERVAL: Duration = Duration::from_secs(10);
const GUESS_BURST: u32 = 3;
const GUESS_LIMITERS: usize = 1024;

#[derive(Debug)]
pub enum Verdict {
    /// For this account: a telephone's number, or [`PEER`].
    Proven(String),
    /// Ask (again), with this WWW-Authenticate.
    Challenge(String),
    Wrong,
    /// The sender has been wrong too often, and its proof was not looked at.
    TooSoon,
}

/// Checks requests against the passwords. Its memory does not grow for a sender who lacks one: a
/// nonce carries its own age, and a seal that ties it to the address to which it was sent.
pub struct Authenticator {
    key: String,
    epoch: Instant,
    /// Each proof is good once. Counting `nc` would not do, since FlowStation's is always 1.
    proofs: HashMap<String, Instant>,
    guesses: HostLimiters,
}

impl Authenticator {
    pub fn new(now: Instant) -> Self {
        Self {
            key: token() + &token(),
            epoch: now,
            proofs: HashMap::new(),
            guesses: HostLimiters::new(
                RateLimiter::new(GUESS_INTERVAL, GUESS_BURST),
                GUESS_LIMITERS,
            ),
        }
    }

    pub fn verify(
        &mut self,
        now: Instant,
        settings: &Settings,
        source: SocketAddr,
        request: &Message,
    ) -> Verdict {
        let mut offered = request.all("Authorization").filter_map(Fields::parse);
        let ours = offered.find(|fields| {
            fields.get("realm") == settings.realm && fields.algorithm == settings.digest
        });
        let issued = ours.as_ref().and_then(|fields| self.issued(&fields.get("nonce"), source));
        let (Some(fields), Some(issued)) = (&ours, issued) else {
            return self.challenge(now, settings, source, ours.is_some());
        };
        let name = fields.get("username");
        let (account, password) = match &settings.accounts {
            Accounts::Peer { username, password } => {
                (PEER, Some(password).filter(|_| username.as_ref().is_none_or(|own| *own == name)))
            }
            Accounts::Phones(phones) => (&*name, phones.get(&name)),
            Accounts::None => (PEER, None),
        };
        let guesses = self.guesses.get(source.ip(), Some(account));
        if !guesses.has_room(now) {
            return Verdict::TooSoon;
        }
        // Else a proof for one number would be good for any. SIPp names the host alone.
        let names_target = header::user(&fields.get("uri"))
            .is_none_or(|user| header::user(request.uri()) == Some(user));
        if !(password.is_some_and(|it| fields.proves(request.method().as_str(), it))
            && names_target)
        {
            guesses.allow(now, 1);
            return Verdict::Wrong;
        }
        let proof = fields.get("response").to_ascii_lowercase();
        if !self.is_fresh(now, proof, issued + NONCE_LIFETIME) {
            return self.challenge(now, settings, source, true);
        }
        self.guesses.note_proof(source.ip(), account);
        Verdict::Proven(account.to_owned())
    }

    /// Notes a proof, and tells whether it is new and in time.
    fn is_fresh(&mut self, now: Instant, proof: String, expires: Instant) -> bool {
        if self.proofs.len() >= MAX_PROOFS {
            self.proofs.retain(|_, expires| *expires >= now);
        }
        if self.proofs.len() >= MAX_PROOFS {
            self.proofs.clear();
            self.key = token() + &token();
            return false;
        }
        now <= expires && self.proofs.insert(proof, expires).is_none()
    }

    fn challenge(&self, now: Instant, settings: &Settings, to: SocketAddr, stale: bool) -> Verdict {
        // The salt gives a peer without `qop` a new proof for each challenge.
        let stamp = format!("{:x}.{}", (now - self.epoch).as_secs(), &token()[..8]);
        let (realm, seal) = (&settings.realm, self.seal(&stamp, to));
        let (algorithm, stale) = (settings.digest, if stale { ", stale=true" } else { "" });
        Verdict::Challenge(format!(
            r#"Digest realm="{realm}", nonce="{stamp}.{seal}", qop="auth", algorithm={algorithm}{stale}"#
        ))
    }

    /// When this nonce was given to `source`, if it was.
    fn issued(&self, nonce: &str, source: SocketAddr) -> Option<Instant> {
        let (stamp, seal) = nonce.rsplit_once('.')?;
        let seconds = u32::from_str_radix(stamp.split_once('.')?.0, 16).ok()?;
        equal(&self.seal(stamp, source), seal)
            .then(|| self.epoch + Duration::from_secs(seconds.into()))
    }

    fn seal(&self, stamp: &str, source: SocketAddr) -> String {
        digest::seal(&self.key, &format!("{stamp}:{source}"))
    }
}

/// Answers challenges, and not for ever.
#[derive(Default)]
pub struct Challenges {
    in_a_row: u8,
}

impl Challenges {
    /// Enough for a proxy and a server that each find a nonce stale once.
    const MAX_IN_A_ROW: u8 = 4;

    /// `request` with credentials, if the final `response` asks for some that it has not refused.
    pub fn answer(
        &mut self,
        login: Option<&Login>,
        request: &Message,
        response: &Message,
    ) -> Option<Message> {
        let amended = login
            .filter(|_| self.in_a_row < Self::MAX_IN_A_ROW)
            .and_then(|login| authorize(login, request, response));
        self.in_a_row = if amended.is_some() { self.in_a_row + 1 } else { 0 };
        amended
    }
}

fn authorize(login: &Login, request: &Message, response: &Message) -> Option<Message> {
    let (asks, answers) = match response.status()? {
        401 => ("WWW-Authenticate", "Authorization"),
        407 => ("Proxy-Authenticate", "Proxy-Authorization"),
        _ => return None,
    };
    // RFC 8760 §2.4: the first that we know.
    let challenge = response.all(asks).find_map(Fields::parse)?;
    let is_for_realm = |value: &&str| {
        Fields::parse(value).is_some_and(|it| it.get("realm") == challenge.get("realm"))
    };
    let (refused, others): (Vec<_>, Vec<_>) = request.all(answers).partition(is_for_realm);
    if !refused.is_empty() && !challenge.get("stale").eq_ignore_ascii_case("true") {
        return None;
    }
    let credentials = challenge.answer(login, request.method().as_str(), request.uri())?;
    Some(request.clone().without(answers).with_all(answers, others).with(answers, credentials))
}
