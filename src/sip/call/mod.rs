//! One call, which is one dialog.
//!
//! This file has the states and the clearing. Setting up is in `from_peer` and `to_peer`, and what
//! happens after the answer in `session`, `probe`, `digits` and `refer`.

mod dialog;
mod digits;
mod from_peer;
mod probe;
mod refer;
mod session;
mod timer;
mod to_peer;

use std::net::SocketAddr;
use std::time::Instant;

pub use self::dialog::{Dialog, Local};
use self::digits::InfoDigits;
use self::from_peer::Offered;
pub use self::from_peer::ValidInvite;
use self::probe::{Probes, is_probe};
use self::session::Session;
use self::to_peer::Inviting;
use super::authenticator::Challenges;
use super::context::Context;
use super::message::Message;
use super::method::Method;
use super::transaction::{Hop, Origin, Outcome, Owner, TIMEOUT};
use super::{CallKey, Command, Event, Q850, Settings, sdp};

/// The Alert-Info of a call that waits for a busy user (RFC 7462).
const CALL_WAITING: &str = "<urn:alert:service:call-waiting>";
/// The extensions that are implemented.
const SUPPORTED: [&str; 2] = ["timer", "100rel"];

/// Says what this user agent can do (RFC 3261 §11.2).
pub fn with_capabilities(message: Message, settings: &Settings) -> Message {
    let methods = Method::ALLOWED.iter().filter(|&it| *it != Method::Refer || settings.transfers);
    message
        .with("Allow", methods.map(Method::as_str).collect::<Vec<_>>().join(", "))
        .with(
            "Accept",
            format_args!("{}, {}, multipart/mixed", sdp::MEDIA_TYPE, digits::MEDIA_TYPE),
        )
        .with("Supported", SUPPORTED.join(", "))
}

enum State {
    /// The peer's INVITE waits for our user.
    Offered(Box<Offered>),
    /// Our INVITE waits for the peer's user.
    Inviting(Box<Inviting>),
    Active,
    /// Our BYE waits for the ACK of our 200 (RFC 3261 §15), until `limit`.
    Closing {
        cause: Q850,
        limit: Instant,
    },
    Over,
}

pub struct Call {
    key: CallKey,
    state: State,
    dialog: Dialog,
    /// The far end is a telephone with an account, and not the peer.
    is_phone: bool,
    session: Session,
    probes: Probes,
    info_digits: InfoDigits,
    /// The number of the REFER whose outcome is still to be told.
    refer: Option<u32>,
    challenges: Challenges,
}

impl Call {
    fn new(cx: &Context, key: CallKey, dialog: Dialog, is_phone: bool, state: State) -> Self {
        Self {
            key,
            state,
            session: Session::new(dialog.local.address.ip(), &cx.settings),
            dialog,
            is_phone,
            probes: Probes::default(),
            info_digits: InfoDigits::default(),
            refer: None,
            challenges: Challenges::default(),
        }
    }

    pub fn dialog_id(&self) -> (String, bool) {
        (self.dialog.call_id.clone(), self.dialog.is_ours)
    }

    pub fn call_id(&self) -> &str {
        &self.dialog.call_id
    }

    pub fn peer(&self) -> SocketAddr {
        self.dialog.peer.address
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Over)
    }

    fn is_active(&self) -> bool {
        matches!(self.state, State::Active)
    }

    /// Whether our user still has this call.
    fn is_wanted(&self) -> bool {
        !matches!(self.state, State::Closing { .. } | State::Over)
    }

    /// Whether a request with this call's Call-ID belongs to it, and not to a fork that has lost.
    pub fn owns(&self, origin: Origin, request: &Message) -> bool {
        origin == self.dialog.peer.origin
            && request.to_tag() == Some(&self.dialog.tag)
            && !request
                .from_tag()
                .is_some_and(|tag| self.session.lost_forks.iter().any(|it| it == tag))
    }

    pub fn deadline(&self) -> Option<Instant> {
        match &self.state {
            State::Inviting(inviting) => Some(inviting.limit),
            State::Active => {
                self.session.deadline().into_iter().chain(self.probes.deadline()).min()
            }
            State::Closing { limit, .. } => Some(*limit),
            State::Offered(_) | State::Over => None,
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        match self.state {
            State::Active => self.maintain_session(cx),
            State::Inviting(_) => self.invite_expired(cx),
            State::Closing { cause, .. } => self.send_bye(cx, cause),
            State::Offered(_) | State::Over => {}
        }
    }

    pub fn handle_command(&mut self, cx: &mut Context, command: Command) {
        match command {
            Command::Release(cause) => self.clear(cx, cause),
            Command::Port(port) => self.set_port(cx, port),
            Command::Progress(progress) => self.send_progress(cx, progress),
            Command::Diverted(to) => self.report_diversion(cx, to.as_ref()),
            Command::Answer(connected) => self.answer(cx, connected),
            Command::Hold(holding) => self.hold(cx, holding),
            Command::Conference => self.become_focus(cx),
            Command::Transferred(user) => self.show_user(cx, user),
            Command::Priority(level) => self.raise_priority(cx, level),
            Command::Digit(digit) => self.send_digit(cx, digit),
            Command::Referred(status) => self.report_refer(cx, status),
        }
    }

    pub fn handle_request(&mut self, cx: &mut Context, from: Hop, request: &Message) {
        let is_in_order = self.dialog.is_in_order(request) | self.is_next_info(request);
        let response = match request.method() {
            // These two do no harm out of order, and their sender would not try again.
            Method::Bye => return self.peer_clears(cx, from, request),
            Method::Prack => return self.take_prack(cx, from, request),
            _ if !is_in_order => self.plain(request, 500).with("Retry-After", 1),
            _ if !self.is_wanted() => self.plain(request, 481),
            Method::Invite | Method::Update => {
                self.modify(cx, request).unwrap_or_else(|refusal| refusal)
            }
            Method::Info => self.take_digit(cx, request),
            Method::Refer if cx.settings.transfers => return self.take_refer(cx, from, request),
            Method::Options => with_capabilities(self.plain(request, 200), &cx.settings),
            _ => with_capabilities(self.plain(request, 501), &cx.settings),
        };
        self.respond(cx, from, response);
    }

    pub fn handle_response(
        &mut self,
        cx: &mut Context,
        sent: &Outcome,
        status: u16,
        response: &Message,
    ) {
        let request = &sent.message;
        if request.method() == Method::Invite && request.to_tag().is_none() {
            return self.follow_invite(cx, request, status, response);
        }
        if status < 200 {
            return;
        }
        if let Some(amended) = self.amend(cx, request, response) {
            let renewed = self.dialog.renew(amended);
            return self.send(cx, renewed);
        }
        match request.method() {
            _ if is_probe(request) => self.probe_answered(cx, request, Some(response)),
            Method::Info => self.info_answered(cx, status, response.get("Retry-After").is_some()),
            Method::Prack | Method::Notify => {}
            // §12.2.1.2: the peer has lost the call.
            _ if matches!(status, 408 | 481) => self.fail(cx, Q850::of(response)),
            Method::Invite => self.reinvite_answered(cx, request, status, response),
            _ => {}
        }
    }

    /// The request to send instead, if the peer wants a password or a longer session.
    fn amend(&mut self, cx: &Context, request: &Message, response: &Message) -> Option<Message> {
        if response.status() == Some(422) && request.method() == Method::Invite {
            let timer = &mut self.session.timer;
            // A proof is good once, and a challenge to an old one would look like a refusal.
            let request = request.clone().without("Authorization").without("Proxy-Authorization");
            self.challenges = Challenges::default();
            return timer.lengthen(response).then(|| timer.ask(request));
        }
        // A telephone could use our proof to guess the password offline.
        let login = cx.settings.login.as_ref().filter(|_| !self.is_phone);
        self.challenges.answer(login, request, response)
    }

    /// A request of ours was never answered, or a response never acknowledged.
    pub fn handle_failure(&mut self, cx: &mut Context, sent: &Message) {
        match (sent.status(), sent.method()) {
            (None, _) if is_probe(sent) => self.probe_answered(cx, sent, None),
            (None, Method::Info) => self.info_answered(cx, 408, false),
            (None, Method::Prack | Method::Notify) => {}
            (None, _) | (Some(..200), _) => self.fail(cx, Q850::TIMER_EXPIRED),
            // A newer INVITE has shown that the peer is there.
            _ if self.session.take_unacknowledged(sent).is_none() => {}
            _ => match self.state {
                State::Closing { cause, .. } => self.send_bye(cx, cause),
                _ => self.fail(cx, Q850::TIMER_EXPIRED),
            },
        }
    }

    /// Clears the call without waiting for anything.
    pub fn stop(&mut self, cx: &mut Context) {
        self.clear(cx, Q850::TEMPORARY_FAILURE);
        if let State::Closing { cause, .. } = self.state {
            self.send_bye(cx, cause);
        }
    }

    /// Takes a BYE or a CANCEL.
    pub fn peer_clears(&mut self, cx: &mut Context, from: Hop, request: &Message) {
        self.respond(cx, from, self.plain(request, 200));
        let cause = Q850::of(request);
        self.tell(cx, Event::Ended { cause, moved_to: None });
        match &self.state {
            State::Offered(offered) => {
                self.respond(cx, offered.from, self.plain(&offered.invite, 487))
            }
            State::Inviting(_) => self.clear(cx, cause),
            _ => {}
        }
        self.state = State::Over;
    }

    /// Clears the call on both sides.
    fn fail(&mut self, cx: &mut Context, cause: Q850) {
        if self.is_wanted() {
            tracing::info!(peer = %self.peer(), cause = cause.0, "a SIP call has failed");
        }
        self.tell(cx, Event::Ended { cause, moved_to: None });
        self.clear(cx, cause);
    }

    /// Clears the peer's side.
    fn clear(&mut self, cx: &mut Context, cause: Q850) {
        match &self.state {
            State::Offered(offered) => {
                let refusal = cause.explain(self.plain(&offered.invite, cause.status()));
                self.respond(cx, offered.from, refusal);
                self.state = State::Over;
            }
            State::Inviting(_) => {
                cx.transactions.cancel(cx.now, &self.dialog.call_id, cause);
                self.state = State::Over;
            }
            State::Active if self.session.awaits_ack() => {
                self.state = State::Closing { cause, limit: cx.now + TIMEOUT };
            }
            State::Active => self.send_bye(cx, cause),
            State::Closing { .. } | State::Over => {}
        }
    }

    fn send_bye(&mut self, cx: &mut Context, cause: Q850) {
        let bye = cause.explain(self.dialog.request(Method::Bye));
        self.send_as(cx, bye, Owner::Nobody);
        self.state = State::Over;
    }

    fn tell(&self, cx: &mut Context, event: Event) {
        if self.is_wanted() {
            cx.events.push_back((self.key, event));
        }
    }

    /// Tells our user where speech may flow now.
    fn route_speech(&self, cx: &mut Context) {
        if let Some(remote) = self.session.media.remote(cx.settings.rtp_any_port) {
            self.tell(cx, Event::Speech(remote));
        }
    }

    fn own_host(&self, cx: &Context) -> String {
        cx.own_host(self.peer(), self.dialog.local)
    }

    fn plain(&self, request: &Message, status: u16) -> Message {
        request.response(status, &self.dialog.tag)
    }

    /// Sends a request within the dialog.
    fn send(&self, cx: &mut Context, request: Message) {
        self.send_as(cx, request, Owner::Call(self.key));
    }

    fn send_as(&self, cx: &mut Context, request: Message, owner: Owner) {
        tracing::debug!(call_id = self.dialog.call_id, "SIP {} sent", request.method());
        cx.transactions.request(cx.now, self.dialog.hop(cx), request, owner);
    }

    fn respond(&self, cx: &mut Context, to: Hop, response: Message) {
        let status = response.status();
        tracing::debug!(
            call_id = self.dialog.call_id,
            status,
            "SIP {} answered",
            response.method()
        );
        cx.transactions.respond(cx.now, to, response, Owner::Call(self.key));
    }
}
