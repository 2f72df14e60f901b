//! Who gets in, and what anybody else gets: a short refusal at a limited rate, and no state.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::authenticator::{Authenticator, GUESS_INTERVAL, Verdict};
use super::context::Context;
use super::host_limiters::HostLimiters;
use super::message::Message;
use super::method::Method;
use super::registrar::PEER;
use super::{Accounts, token};
use crate::ports::RateLimiter;

/// Strangers share this many limiters, by host, so that one flood does not lock a telephone out.
const STRANGER_LIMITERS: usize = 64;
const STRANGER_INTERVAL: Duration = Duration::from_millis(200);
const STRANGER_BURST: u32 = 20;
/// The peer has room to set up or clear every call of the largest site at once.
const PEER_INTERVAL: Duration = Duration::from_micros(500);
const PEER_BURST: u32 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    Peer,
    /// It has proved a password, and is registered or in a call.
    Proven,
    Stranger,
}

/// A request that is not let in.
pub struct Refusal {
    pub response: Message,
    /// For the log.
    pub why: Option<String>,
}

impl Refusal {
    pub fn new(request: &Message, status: u16, why: impl ToString) -> Self {
        Self { response: request.response(status, &token()), why: Some(why.to_string()) }
    }
}

pub struct Gate {
    authenticator: Authenticator,
    peer_limiter: RateLimiter,
    proven_limiter: RateLimiter,
    stranger_limiters: HostLimiters,
}

impl Gate {
    pub fn new(now: Instant) -> Self {
        let stranger = RateLimiter::new(STRANGER_INTERVAL, STRANGER_BURST);
        Self {
            authenticator: Authenticator::new(now),
            peer_limiter: RateLimiter::new(PEER_INTERVAL, PEER_BURST),
            proven_limiter: RateLimiter::new(PEER_INTERVAL, PEER_BURST),
            stranger_limiters: HostLimiters::new(stranger, STRANGER_LIMITERS),
        }
    }

    /// Whether to look at one more message.
    pub fn is_within_rate(&mut self, now: Instant, source: SocketAddr, sender: Sender) -> bool {
        match sender {
            Sender::Peer => self.peer_limiter.allow(now, 1),
            Sender::Proven => self.proven_limiter.allow(now, 1),
            Sender::Stranger => self.stranger_limiters.get(source.ip(), None).allow(now, 1),
        }
    }

    /// Decides on a request that is outside any call. Gives the number of the telephone that has
    /// proved to be its sender, if one has.
    pub fn admit(
        &mut self,
        cx: &Context,
        source: SocketAddr,
        request: &Message,
    ) -> Result<Option<String>, Refusal> {
        let registers = request.method() == Method::Register;
        let calls = request.method() == Method::Invite && request.to_tag().is_none();
        let is_peer = cx.peers.trusts(source);
        let is_known = is_peer || cx.registrar.at(source).is_some();
        let (is_let_in, needs_proof) = match cx.settings.accounts {
            Accounts::None => (is_peer, false),
            Accounts::Peer { .. } => {
                (is_known || (registers && !cx.settings.has_peer), registers || calls)
            }
            Accounts::Phones(_) => {
                (is_known || registers || calls, registers || (calls && !is_peer))
            }
        };
        if !is_let_in {
            return Err(Refusal::new(request, 403, "it is neither the peer nor registered"));
        }
        if !needs_proof {
            return Ok(None);
        }
        let refuse = |status| request.response(status, &token());
        let response = match self.authenticator.verify(cx.now, &cx.settings, source, request) {
            Verdict::Proven(account) => {
                self.stranger_limiters.note_proof(source.ip(), &account);
                return Ok(Some(account).filter(|account| account != PEER));
            }
            Verdict::Challenge(challenge) => refuse(401).with("WWW-Authenticate", challenge),
            Verdict::TooSoon => refuse(503).with("Retry-After", GUESS_INTERVAL.as_secs()),
            // Not another 401, which FlowStation would answer for ever.
            Verdict::Wrong => {
                // For fail2ban. The nonce shows that the address is not forged, and the line has
                // no text of the sender's.
                tracing::warn!("wrong SIP password from {} port {}", source.ip(), source.port());
                refuse(403)
            }
        };
        Err(Refusal { response, why: None })
    }
}
