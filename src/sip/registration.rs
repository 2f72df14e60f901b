//! Our own registration with the peer (RFC 3261 §10.2).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::authenticator::Challenges;
use super::call::Dialog;
use super::context::Context;
use super::message::Message;
use super::method::Method;
use super::transaction::{Hop, Owner};
use super::{header, party};

/// What we ask for, unless the registrar wants more.
const SECONDS: u32 = 120;
const MAX_SECONDS: u32 = 86_400;
/// After a failure. Carriers block an account that keeps trying a wrong password.
const RETRY: Duration = Duration::from_secs(30);

pub struct Registration {
    /// The requests to one registrar, which share a Call-ID.
    dialog: Option<Dialog>,
    /// Until when the registrar has granted it.
    expires: Option<Instant>,
    /// `None` while a request is under way, and after the last.
    send_at: Option<Instant>,
    seconds: u32,
    challenges: Challenges,
    failure: Option<String>,
}

impl Registration {
    pub fn new(now: Instant) -> Self {
        Self {
            dialog: None,
            expires: None,
            send_at: Some(now),
            seconds: SECONDS,
            challenges: Challenges::default(),
            failure: None,
        }
    }

    /// The peer with which we are registered.
    pub fn registrar(&self) -> Option<SocketAddr> {
        self.expires.and(self.address())
    }

    fn address(&self) -> Option<SocketAddr> {
        self.dialog.as_ref().map(|dialog| dialog.peer.address)
    }

    pub fn problem(&self) -> Option<String> {
        let why = self.failure.as_deref().unwrap_or("it has not answered yet");
        self.expires
            .is_none()
            .then(|| format!("the gateway is not registered with the SIP peer: {why}"))
    }

    /// A peer that was gone may have restarted, and then no longer knows us.
    pub fn peer_is_back(&mut self, now: Instant, address: Option<SocketAddr>) {
        if self.send_at.is_some() && (self.expires.is_none() || self.address() == address) {
            self.send_at = Some(now);
        }
    }

    /// Registers again by this time, if `address` is the registrar's.
    pub fn renew_by(&mut self, time: Instant, address: SocketAddr) {
        if self.address() == Some(address) && self.failure.is_none() {
            self.send_at = self.send_at.map(|at| at.min(time));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.send_at.into_iter().chain(self.expires).min()
    }

    /// Registers if that is due, or if only another peer answers.
    pub fn poll(&mut self, cx: &mut Context) {
        if self.expires.take_if(|at| *at <= cx.now).is_some() {
            tracing::warn!("the registration with the SIP peer has run out");
        }
        let (present, is_due) = (self.address(), self.send_at.is_some_and(|at| at <= cx.now));
        let answers = cx.peers.live().any(|address| Some(address) == present);
        let other = cx.peers.live().next().filter(|_| !answers);
        if self.seconds == 0 || !(is_due || other.is_some()) {
            return;
        }
        let has_failed = self.failure.is_some();
        let next = match other {
            None if present.is_some() && answers && !has_failed => present,
            None if answers => after(cx.peers.live(), present),
            // Some peers answer nothing else until we have registered.
            None => after(cx.peers.addresses(), present),
            other => other,
        };
        self.send_at = Some(cx.now + RETRY);
        if next != present {
            if let Some(old) = self.dialog.take() {
                cx.transactions.forget_requests(&old.call_id);
            }
            (self.dialog, self.expires) = (next.and_then(|next| dialog(cx, next)), None);
        }
        self.send(cx);
    }

    /// Takes the registration back.
    pub fn end(&mut self, cx: &mut Context) {
        (self.seconds, self.send_at) = (0, None);
        if self.expires.take().is_some() {
            self.send(cx);
        }
    }

    fn send(&mut self, cx: &mut Context) {
        let Some(dialog) = &mut self.dialog else { return };
        let request = dialog.request(Method::Register);
        let request = dialog.with_contact(request).with("Expires", self.seconds);
        cx.transactions.request(cx.now, dialog.peer, request, Owner::Registration);
        self.send_at = None;
    }

    pub fn handle_response(&mut self, cx: &mut Context, request: &Message, response: &Message) {
        let Some((dialog, status @ 200..)) = self.dialog.as_mut().zip(response.status()) else {
            return;
        };
        let login = cx.settings.login.as_ref();
        if let Some(amended) = self.challenges.answer(login, request, response) {
            let renewed = dialog.renew(amended);
            return cx.transactions.request(cx.now, dialog.peer, renewed, Owner::Registration);
        }
        let granted = granted(request, response).unwrap_or(self.seconds);
        match (status, response.number("Min-Expires")) {
            _ if self.seconds == 0 => {}
            (..300, _) if granted > 0 => {
                let granted = Duration::from_secs(granted.clamp(2, MAX_SECONDS).into());
                if self.expires.replace(cx.now + granted).is_none() {
                    tracing::info!("registered with the SIP peer at {}", dialog.peer.address);
                }
                (self.send_at, self.failure) = (Some(cx.now + granted / 2), None);
            }
            (423, Some(least)) if self.seconds < least && least <= MAX_SECONDS => {
                // Once at a time, so that a peer cannot keep us asking.
                let wait = if self.seconds == SECONDS { Duration::ZERO } else { RETRY };
                (self.seconds, self.send_at) = (least, Some(cx.now + wait));
            }
            (401 | 403 | 407, _) => {
                self.expires = None;
                self.fail(cx, format!("it refuses the `login` with {status}"));
            }
            _ => self.fail(cx, format!("it answers REGISTER with {status}")),
        }
    }

    pub fn fail(&mut self, cx: &Context, why: String) {
        if self.failure.as_ref() != Some(&why) {
            tracing::warn!("cannot register with the SIP peer: {why}");
        }
        self.failure = Some(why);
        self.send_at = Some(cx.now + RETRY).filter(|_| self.seconds > 0);
    }
}

/// The seconds for our Contact. A registrar may have changed its parameters, or behind NAT its
/// address, and may also list an older one of ours.
fn granted(request: &Message, response: &Message) -> Option<u32> {
    let parts = |contact| header::uri(contact).map(|uri| (header::user(uri), header::host(uri)));
    let (user, host) = parts(request.text("Contact"))?;
    let ours = response.list("Contact").filter_map(|contact| {
        let (_, at) = parts(contact).filter(|listed| listed.0 == user)?;
        Some((at == host, header::parameter(contact, "expires")?.parse().ok()?))
    });
    ours.max().map(|(_, seconds)| seconds).or(response.number("Expires"))
}

/// The address after `present`, or else the first.
fn after(all: impl Iterator<Item = SocketAddr>, present: Option<SocketAddr>) -> Option<SocketAddr> {
    let all: Vec<_> = all.collect();
    all.iter().skip_while(|&&address| Some(address) != present).nth(1).or(all.first()).copied()
}

fn dialog(cx: &Context, address: SocketAddr) -> Option<Dialog> {
    let user =
        cx.settings.from_user.as_ref().or(cx.settings.login.as_ref().map(|it| &it.username.0))?;
    let host = cx.peer_host(address);
    // A login may have a domain of its own. This URI has no parameters (§10.3).
    let own = party::uri(user.split('@').next()?, &host).replace(";user=phone", "");
    let (local, from) = (cx.local(address).ok()?, format!("<{own}>"));
    Some(Dialog::calling(local, Hop::peer(address), &from, &own, format!("sip:{host}")))
}
