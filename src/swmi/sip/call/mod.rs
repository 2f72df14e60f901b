//! One call: a SIP dialog on one side, ISDNCC primitives on the other.
//!
//! This file has the states and the clearing. Setting up is in `from_peer` and `to_peer`, and what
//! happens after the answer in `session` and `digits`.

mod dialog;
mod digits;
mod floor;
mod from_peer;
mod session;
mod timer;
mod to_peer;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use tetra::isdncc::{
    CallId, DtmfRequest, Indication, Mode, Primitive, ReleaseRequest, Request, TxGrant,
};

pub use self::dialog::Dialog;
use self::digits::InfoDigits;
use self::floor::Floor;
pub use self::from_peer::Wish;
use self::session::Session;
use super::agent::Output;
use super::cause::Q850;
use super::diversion::Diversion;
use super::message::Message;
use super::method::Method;
use super::transaction::{Failure, TIMEOUT, Transactions};
use super::{digest, sdp};
use crate::config::sip::Sip;
use crate::ports::core::CoreEvent;
use crate::ports::media::{StreamCommand, StreamEvent};

/// The Alert-Info of a call that waits for a busy user (RFC 7462).
const CALL_WAITING: &str = "<urn:alert:service:call-waiting>";

/// What all calls share.
pub struct Context {
    pub now: Instant,
    pub config: Sip,
    pub transactions: Transactions,
    pub outputs: VecDeque<Output>,
}

impl Context {
    pub fn tell_gateway(&mut self, call: &CallId, request: impl Into<Request>) {
        let primitive = Primitive::new(call.clone(), request);
        self.outputs.push_back(Output::Gateway(CoreEvent::Request(primitive)));
    }

    fn command_stream(&mut self, call: &CallId, command: StreamCommand) {
        self.outputs.push_back(Output::Gateway(CoreEvent::Stream(call.clone(), command)));
    }

    /// The kind of every call, and who has the floor when it begins.
    fn mode(&self) -> (Mode, Option<TxGrant>) {
        match self.config.simplex {
            true => (Mode::Simplex, Some(TxGrant::NotGranted)),
            false => (Mode::Duplex, None),
        }
    }
}

/// Says what this user agent can do.
pub fn with_abilities(message: Message) -> Message {
    message
        .with("Allow", Method::ALLOWED.each_ref().map(Method::as_str).join(", "))
        .with("Accept", format_args!("{}, {}", sdp::MEDIA_TYPE, digits::MEDIA_TYPE))
        .with("Supported", "timer")
}

enum State {
    /// The peer's INVITE waits for the telephone.
    Offered {
        invite: Message,
        early_media: bool,
    },
    /// Our INVITE waits for the radio. `heard` is that INVITE, once the peer has shown any sign.
    Inviting {
        heard: Option<Message>,
        alerted: bool,
    },
    Active,
    /// Our INVITE is to be cancelled, which must wait for a response to it (RFC 3261 §9.1).
    Cancelling {
        cause: Q850,
        sent: bool,
    },
    /// Our BYE waits for the ACK of our 200 (§15), and then for its own answer.
    Closing {
        cause: Q850,
        sent: bool,
    },
    Over,
}

pub struct Call {
    name: CallId,
    state: State,
    /// When to stop waiting in this state.
    patience: Option<Instant>,
    dialog: Dialog,
    session: Session,
    info_digits: InfoDigits,
    floor: Option<Floor>,
    /// The latest diversion that the gateway knows of.
    diversion: Option<Diversion>,
}

impl Call {
    fn new(cx: &Context, name: CallId, dialog: Dialog, state: State) -> Self {
        Self {
            name,
            state,
            patience: None,
            session: Session::new(dialog.local.ip(), cx.config.session_ms.get()),
            dialog,
            info_digits: InfoDigits::default(),
            diversion: None,
            floor: cx.config.simplex.then(Floor::default),
        }
    }

    pub fn name(&self) -> &CallId {
        &self.name
    }

    pub fn call_id(&self) -> &str {
        &self.dialog.call_id
    }

    pub fn peer(&self) -> SocketAddr {
        self.dialog.peer
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Over)
    }

    fn is_active(&self) -> bool {
        matches!(self.state, State::Active)
    }

    /// Whether the gateway still has this call.
    fn is_wanted(&self) -> bool {
        matches!(self.state, State::Offered { .. } | State::Inviting { .. } | State::Active)
    }

    /// Whether a request with this call's Call-ID belongs to it.
    pub fn owns(&self, source: SocketAddr, request: &Message) -> bool {
        let addressed = match (request.method(), &self.state) {
            (Method::Cancel, State::Offered { invite, .. }) => {
                invite.sequence() == request.sequence()
            }
            (Method::Cancel, _) => false,
            _ => request.to_tag() == Some(&self.dialog.tag),
        };
        addressed && source == self.peer()
    }

    pub fn deadline(&self) -> Option<Instant> {
        if self.is_active() { self.session.deadline() } else { self.patience }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context) {
        match self.state {
            _ if self.deadline().is_none_or(|deadline| deadline > cx.now) => {}
            State::Active => self.maintain_session(cx),
            State::Inviting { .. } => self.fail(cx, Q850::NO_USER_RESPONDING),
            State::Closing { cause, sent: false } => self.send_bye(cx, cause),
            // FlowStation sends no 487 after a CANCEL, so this is how such a call ends.
            _ => self.enter(cx, State::Over),
        }
    }

    pub fn handle_indication(&mut self, cx: &mut Context, indication: Indication) {
        match (&self.state, indication) {
            (_, Indication::Release(release)) => self.clear(cx, Q850::behind(&release)),
            (State::Offered { .. }, indication) => self.follow_telephone(cx, indication),
            (_, Indication::Notify(notify)) => self.follow_notification(cx, &notify),
            (State::Active, Indication::Dtmf(dtmf)) => self.send_digits(cx, &dtmf.digits),
            (State::Active, Indication::Tx(tx)) => {
                let answer = self.floor.as_mut().and_then(|floor| floor.handle_indication(&tx));
                answer.into_iter().for_each(|answer| cx.tell_gateway(&self.name, answer));
            }
            (_, other) => tracing::debug!(call = %self.name, "SIP has no use for {other:?}"),
        }
    }

    pub fn handle_speech(&mut self, cx: &mut Context, event: StreamEvent) {
        let request = match event {
            _ if !self.is_wanted() => None,
            StreamEvent::Digit(digit) => Some(DtmfRequest::new(digit.to_char().into()).into()),
            StreamEvent::Talking(speaks) => {
                self.floor.as_mut().and_then(|floor| floor.handle_speech(speaks))
            }
        };
        request.into_iter().for_each(|request| cx.tell_gateway(&self.name, request));
    }

    pub fn handle_request(&mut self, cx: &mut Context, request: &Message) {
        let response = match request.method() {
            Method::Cancel => return self.peer_clears(cx, request),
            _ if !self.dialog.is_in_order(request) => self.plain(request, 500),
            Method::Bye => return self.peer_clears(cx, request),
            _ if !self.is_wanted() => self.plain(request, 481),
            Method::Invite | Method::Update => {
                self.modify(cx, request).unwrap_or_else(|refusal| refusal)
            }
            Method::Info => self.take_digit(cx, request),
            Method::Options => with_abilities(self.plain(request, 200)),
            _ => with_abilities(self.plain(request, 501)),
        };
        self.respond(cx, response);
    }

    pub fn handle_response(
        &mut self,
        cx: &mut Context,
        request: Message,
        status: u16,
        response: &Message,
    ) {
        let first_invite = request.method() == Method::Invite && request.to_tag().is_none();
        if let Some(amended) = self.amend(cx, &request, response) {
            if let State::Inviting { heard, .. } = &mut self.state {
                *heard = None;
            }
            let renewed = self.dialog.renew(amended);
            return self.send(cx, renewed);
        }
        match request.method() {
            _ if first_invite => self.follow_radio(cx, request, status, response),
            _ if status < 200 => {}
            Method::Cancel => {}
            Method::Bye => self.enter(cx, State::Over),
            Method::Info => self.info_answered(cx, status),
            // §12.2.1.2: the peer has lost the call.
            _ if matches!(status, 408 | 481) => self.fail(cx, Q850::of(response)),
            Method::Invite => self.reinvite_answered(cx, &request, status, response),
            _ => {}
        }
    }

    /// The request to send instead, if the peer wants a password or a longer session.
    fn amend(&mut self, cx: &Context, request: &Message, response: &Message) -> Option<Message> {
        if !self.is_wanted() && request.method() != Method::Bye {
            return None;
        }
        if response.status() == Some(422) && request.method() == Method::Invite {
            let timer = &mut self.session.timer;
            return timer.lengthen(response).then(|| timer.ask(request.clone()));
        }
        let (name, credentials) = digest::answer(&cx.config, request, response)?;
        Some(request.clone().with(name, credentials))
    }

    pub fn handle_failure(&mut self, cx: &mut Context, failure: &Failure) {
        match failure {
            Failure::Unanswered(request) if request.method() == Method::Info => {
                self.info_answered(cx, 408);
            }
            Failure::Unanswered(_) => self.fail(cx, Q850::TIMER_EXPIRED),
            Failure::Unacknowledged(_) => {
                self.session.unacknowledged = None;
                self.fail(cx, Q850::TIMER_EXPIRED);
            }
        }
    }

    /// Clears the call without waiting for anything.
    pub fn stop(&mut self, cx: &mut Context) {
        self.clear(cx, Q850::TEMPORARY_FAILURE);
        if let State::Closing { cause, sent: false } = self.state {
            self.send_bye(cx, cause);
        }
    }

    fn peer_clears(&mut self, cx: &mut Context, request: &Message) {
        self.respond(cx, self.plain(request, 200));
        if let State::Offered { invite, .. } = &self.state {
            self.respond(cx, self.plain(invite, 487));
        }
        self.release(cx, Q850::of(request));
        self.enter(cx, State::Over);
    }

    /// Clears the call on both sides.
    fn fail(&mut self, cx: &mut Context, cause: Q850) {
        if self.is_wanted() {
            tracing::info!(call = %self.name, "the SIP call has failed: {}", cause.tetra().words());
        }
        self.release(cx, cause);
        self.clear(cx, cause);
    }

    /// Clears the gateway's side.
    fn release(&self, cx: &mut Context, cause: Q850) {
        if self.is_wanted() {
            cx.tell_gateway(&self.name, ReleaseRequest::new(cause.tetra()).isdn_cause(cause.0));
        }
    }

    /// Clears the peer's side.
    fn clear(&mut self, cx: &mut Context, cause: Q850) {
        match &self.state {
            State::Offered { invite, .. } => {
                self.respond(cx, cause.explain(self.plain(invite, cause.status())));
                self.enter(cx, State::Over);
            }
            State::Inviting { heard: Some(invite), .. } => {
                self.send_cancel(cx, &invite.clone(), cause);
            }
            State::Inviting { .. } => self.enter(cx, State::Cancelling { cause, sent: false }),
            State::Active if self.session.unacknowledged.is_some() => {
                self.enter(cx, State::Closing { cause, sent: false });
            }
            State::Active => self.send_bye(cx, cause),
            State::Cancelling { .. } | State::Closing { .. } | State::Over => {}
        }
    }

    fn send_cancel(&mut self, cx: &mut Context, invite: &Message, cause: Q850) {
        self.send(cx, cause.explain(invite.companion(Method::Cancel, invite.text("To"))));
        self.enter(cx, State::Cancelling { cause, sent: true });
    }

    fn send_bye(&mut self, cx: &mut Context, cause: Q850) {
        let bye = self.dialog.request(Method::Bye);
        self.send(cx, cause.explain(bye));
        self.enter(cx, State::Closing { cause, sent: true });
    }

    fn enter(&mut self, cx: &mut Context, state: State) {
        self.state = state;
        self.patience = Some(cx.now + TIMEOUT);
    }

    /// Tells the audio path where speech may flow now.
    fn route_speech(&self, cx: &mut Context) {
        let flows = matches!(self.state, State::Active | State::Offered { early_media: true, .. });
        if let Some(remote) = self.session.media.remote().filter(|_| flows) {
            cx.command_stream(&self.name, StreamCommand::Connect(remote));
            if self.is_active() && self.floor.is_some() {
                cx.command_stream(&self.name, StreamCommand::DetectTalker);
            }
        }
    }

    fn plain(&self, request: &Message, status: u16) -> Message {
        request.response(status, &self.dialog.tag)
    }

    fn send(&self, cx: &mut Context, request: Message) {
        tracing::debug!(call = %self.name, "SIP {} sent", request.method());
        cx.transactions.request(cx.now, self.peer(), request);
    }

    fn respond(&self, cx: &mut Context, response: Message) {
        let status = response.status();
        tracing::debug!(call = %self.name, status, "SIP {} answered", response.method());
        cx.transactions.respond(cx.now, self.peer(), response);
    }
}
