//! Who the core is, and what anybody else gets: a short refusal now and then, and no memory.

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::digest::{Authenticator, Verdict};
use super::message::Message;
use super::method::Method;
use super::rate_limiter::RateLimiter;
use super::{header, token};
use crate::config::sip::Sip;

const MAX_REGISTRATION_S: u32 = 3600;
/// Strangers share this many budgets, by host, so that one flood does not lock the core out.
const BUDGETS: usize = 64;
const STRANGER_INTERVAL: Duration = Duration::from_millis(200);
const STRANGER_BURST: u32 = 20;
/// The core has room to set up or clear every call of the largest site at once.
const CORE_INTERVAL: Duration = Duration::from_micros(500);
const CORE_BURST: u32 = 10_000;

/// A request that is not let in.
pub struct Refusal {
    pub response: Message,
    /// For the log, unless it is the ordinary challenge.
    pub why: Option<String>,
}

impl Refusal {
    pub fn new(request: &Message, status: u16, why: impl ToString) -> Self {
        Self { response: request.response(status, &token()), why: Some(why.to_string()) }
    }
}

pub struct Gate {
    configured: Option<SocketAddr>,
    /// Where the last good REGISTER came from, and when it runs out.
    registered: Option<(SocketAddr, Instant)>,
    authenticator: Option<Authenticator>,
    core_limiter: RateLimiter,
    stranger_limiters: [RateLimiter; BUDGETS],
    hasher: RandomState,
}

impl Gate {
    pub fn new(now: Instant, config: &Sip) -> Self {
        Self {
            configured: config.peer,
            registered: None,
            authenticator: Authenticator::new(now, config),
            core_limiter: RateLimiter::new(now, CORE_INTERVAL, CORE_BURST),
            stranger_limiters: [RateLimiter::new(now, STRANGER_INTERVAL, STRANGER_BURST); BUDGETS],
            hasher: RandomState::new(),
        }
    }

    /// Where the core is.
    pub fn peer(&self) -> Option<SocketAddr> {
        self.configured.or(self.registered.map(|(address, _)| address))
    }

    /// Whether to look at one more message. This also slows password guessing.
    pub fn has_time_for(&mut self, now: Instant, source: SocketAddr, is_known: bool) -> bool {
        if is_known {
            return self.core_limiter.spend(now);
        }
        self.stranger_limiters[self.hasher.hash_one(source.ip()) as usize % BUDGETS].spend(now)
    }

    /// Decides on a request that is outside any call.
    pub fn admit(
        &mut self,
        now: Instant,
        source: SocketAddr,
        request: &Message,
    ) -> Result<(), Refusal> {
        let registers = request.method() == Method::Register;
        let may_move = registers && self.configured.is_none() && self.authenticator.is_some();
        if self.peer() != Some(source) && !may_move {
            return Err(Refusal::new(request, 403, "it is not the configured or registered core"));
        }
        let places_call = request.method() == Method::Invite && request.to_tag().is_none();
        let Some(authenticator) = self.authenticator.as_mut().filter(|_| registers || places_call)
        else {
            return Ok(());
        };
        match authenticator.verify(now, source, request) {
            Verdict::Proven => Ok(()),
            Verdict::Challenge(challenge) => {
                let response = request.response(401, &token()).with("WWW-Authenticate", challenge);
                Err(Refusal { response, why: None })
            }
            // Not another 401, which FlowStation would answer for ever.
            Verdict::Wrong => Err(Refusal::new(request, 403, "the name or password is wrong")),
        }
    }

    /// Carries out an admitted REGISTER (RFC 3261 §10.3). Calls go to its source, never to its
    /// Contact, which the digest does not cover.
    pub fn register(&mut self, now: Instant, source: SocketAddr, request: &Message) -> Message {
        let response = request.response(200, &token());
        let Some(contact) = request.list("Contact").next() else { return response };
        let seconds = header::parameter(contact, "expires")
            .and_then(|seconds| seconds.parse().ok())
            .or(request.number("Expires"))
            .map_or(MAX_REGISTRATION_S, |seconds| seconds.min(MAX_REGISTRATION_S));
        let Some(uri) = header::uri(contact).filter(|_| seconds > 0) else {
            self.registered.take_if(|(address, _)| *address == source);
            return response;
        };
        if self.registered.is_none_or(|(address, _)| address != source) {
            tracing::info!(%source, "the SIP core has registered");
        }
        self.registered = Some((source, now + Duration::from_secs(seconds.into())));
        response.with("Contact", format_args!("<{uri}>;expires={seconds}")).with("Expires", seconds)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.registered.map(|(_, expires)| expires)
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if let Some((source, _)) = self.registered.take_if(|(_, expires)| *expires <= now) {
            tracing::warn!(%source, "the SIP core's registration has run out");
        }
    }
}
