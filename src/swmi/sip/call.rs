//! One SIP call and its telephone, or all the telephones that have called one talkgroup.

use std::net::SocketAddr;

use dsp::dtmf::Digit;
use tetra::Identity;
use tetra::isdncc::{
    AlertingRequest, CallId, CallStatus, CompleteRequest, DtmfRequest, Indication, Mode,
    Notification, NotifyIndication, NotifyRequest, Request, SetupResponse, TxGrant,
};

use super::cause;
use super::floor::Floor;
use super::interconnect::Context;
use crate::ports::core::CoreEvent;
use crate::ports::media::{NO_PEER, StreamCommand, StreamEvent};
use crate::sip::{CallKey, Command, Event, Presentation, Progress, Q850};

pub struct Member {
    pub name: CallId,
    /// The call priority that it dialled.
    pub priority: u8,
}

enum State {
    /// The core's INVITE waits for the telephone. The gateway has confirmed it, or not yet.
    Offered { is_confirmed: bool },
    /// Our INVITE waits for the radio.
    Inviting { is_ringing: bool },
    /// With the radio that has answered, if we called it and it may be shown.
    Active { connected: Option<Identity>, restricted: bool },
}

pub struct Call {
    key: CallKey,
    state: State,
    /// The talkgroup, and the stream that its callers share.
    pub group: Option<(Identity, SocketAddr)>,
    members: Vec<Member>,
    /// Members that have left, for their names to be forgotten.
    pub departed: Vec<CallId>,
    floor: Option<Floor>,
    /// The highest that the core has been told.
    priority: u8,
    /// Digits go as RFC 4733 events.
    has_events: bool,
}

impl Call {
    pub fn to_radio(
        key: CallKey,
        has_floor: bool,
        group: Option<(Identity, SocketAddr)>,
        priority: u8,
    ) -> Self {
        Self {
            key,
            state: State::Inviting { is_ringing: false },
            group,
            members: Vec::new(),
            departed: Vec::new(),
            floor: has_floor.then(Floor::default),
            priority,
            has_events: false,
        }
    }

    pub fn from_radio(key: CallKey, has_floor: bool, name: CallId) -> Self {
        Self {
            state: State::Offered { is_confirmed: false },
            members: vec![Member { name, priority: 0 }],
            ..Self::to_radio(key, has_floor, None, 0)
        }
    }

    pub fn has_members(&self) -> bool {
        !self.members.is_empty()
    }

    fn is_active(&self) -> bool {
        matches!(self.state, State::Active { .. })
    }

    fn mode(&self) -> Mode {
        if self.floor.is_some() { Mode::Simplex } else { Mode::Duplex }
    }

    /// Takes on a caller, who learns how far the call has come.
    pub fn join(&mut self, cx: &mut Context, member: Member) {
        let response = SetupResponse::new(CallStatus::Progressing, self.mode(), NO_PEER);
        cx.tell(&member.name, response.group(self.group.is_some()));
        match self.state {
            State::Inviting { is_ringing: true } => cx.tell(&member.name, AlertingRequest::new()),
            State::Active { connected, restricted } => {
                cx.tell(&member.name, self.completion(connected, restricted));
            }
            _ => {}
        }
        if member.priority > self.priority {
            self.priority = member.priority;
            self.command(cx, Command::Priority(member.priority));
        }
        self.members.push(member);
    }

    fn completion(&self, connected: Option<Identity>, restricted: bool) -> CompleteRequest {
        let grant = |floor: &Floor| match floor.is_taken() {
            true => TxGrant::GrantedToOther,
            false => TxGrant::NotGranted,
        };
        let complete = CompleteRequest::new(self.mode()).tx_grant(self.floor.as_ref().map(grant));
        complete.connected_identity(connected).restricted(restricted)
    }

    pub fn handle_indication(&mut self, cx: &mut Context, name: &CallId, indication: Indication) {
        match (&self.state, indication) {
            (_, Indication::Release(release)) => self.leave(cx, name, cause::of_release(&release)),
            (State::Offered { .. }, indication) => self.follow_telephone(cx, indication),
            // What one member of a talkgroup does with its telephone is nothing to the others.
            (_, Indication::Notify(notify)) if self.group.is_none() => self.notify(cx, notify),
            (State::Active { .. }, Indication::Dtmf(dtmf)) => {
                for digit in dtmf.digits.chars().filter_map(Digit::from_char) {
                    match self.has_events {
                        true => self.command_stream(cx, StreamCommand::Digit(digit)),
                        false => self.command(cx, Command::Digit(digit)),
                    }
                }
            }
            (State::Active { .. }, Indication::Tx(tx)) => {
                let member = self.members.iter().find(|member| member.name == *name);
                if let Some((floor, member)) = self.floor.as_mut().zip(member) {
                    floor.handle_indication(cx, &self.members, member, &tx);
                }
            }
            (_, other) => tracing::debug!(call = %name, "SIP has no use for {other:?}"),
        }
    }

    /// The SIP call ends with its last telephone.
    fn leave(&mut self, cx: &mut Context, name: &CallId, cause: Q850) {
        self.members.retain(|member| member.name != *name);
        self.departed.push(name.clone());
        self.floor.iter_mut().for_each(|floor| floor.cease(cx, &self.members, name));
        if self.members.is_empty() {
            self.command(cx, Command::Release(cause));
        }
    }

    /// Passes on how the call to the telephone is getting on.
    fn follow_telephone(&mut self, cx: &mut Context, indication: Indication) {
        let progress = match indication {
            Indication::SetupConfirm(confirm) => {
                self.state = State::Offered { is_confirmed: true };
                self.command(cx, Command::Port(confirm.rtp.port()));
                let is_queued = confirm.status == CallStatus::Queued;
                if is_queued { Progress::Queued } else { Progress::Proceeding }
            }
            Indication::Alerting(alerting) => {
                if alerting.notification == Some(Notification::Forwarded) {
                    self.command(cx, Command::Diverted(None));
                }
                Progress::Ringing {
                    waiting: alerting.notification == Some(Notification::CallWaiting),
                }
            }
            Indication::Notify(notify) => match notify.notification {
                Notification::CallWaiting => Progress::Ringing { waiting: true },
                Notification::Queued => Progress::Queued,
                Notification::Forwarded => {
                    return self.command(cx, Command::Diverted(notify.number));
                }
                _ => return,
            },
            Indication::Complete(complete) => {
                self.state = State::Active { connected: None, restricted: false };
                let restricted = complete.restricted;
                let number = complete.connected_number.filter(|_| !restricted);
                let connected = Presentation { number, name: None, restricted };
                return self.command(cx, Command::Answer(connected));
            }
            Indication::Error(error) => {
                if matches!(self.state, State::Offered { is_confirmed: false }) {
                    tracing::debug!("the gateway refuses a SIP call: {}", error.message);
                    self.command(cx, Command::Release(Q850::TEMPORARY_FAILURE));
                    self.end(cx, Q850::TEMPORARY_FAILURE);
                }
                return;
            }
            _ => return,
        };
        self.command(cx, Command::Progress(progress));
    }

    /// Passes on that the telephone user holds, retrieves or transfers the call, or makes it part
    /// of a conference.
    fn notify(&mut self, cx: &mut Context, notify: NotifyIndication) {
        let command = match (notify.notification, notify.number) {
            (Notification::Held, _) => Command::Hold(true),
            (Notification::Retrieved, _) => Command::Hold(false),
            (Notification::Multiparty, _) => Command::Conference,
            (Notification::Forwarded, number @ Some(_)) => {
                Command::Transferred(Presentation { number, ..Presentation::default() })
            }
            _ => return,
        };
        self.command(cx, command);
    }

    pub fn handle_event(&mut self, cx: &mut Context, event: Event) {
        let notice = NotifyRequest::new;
        match event {
            Event::Progress { progress, in_band } => self.follow_radio(cx, progress, in_band),
            Event::Diverted(to) => self.tell_all(cx, notice(Notification::Forwarded).number(to)),
            Event::Answered(radio) => {
                let (connected, restricted) = (cx.identity(&radio), radio.restricted);
                self.state = State::Active { connected, restricted };
                self.tell_all(cx, self.completion(connected, restricted));
            }
            // The gateway plays its own ringing tone in place of the core's early media.
            Event::Speech(_) if matches!(self.state, State::Inviting { .. }) => {}
            Event::Speech(remote) => {
                self.has_events = remote.events.is_some();
                self.command_stream(cx, StreamCommand::Connect(remote));
                if self.is_active() && self.floor.is_some() {
                    self.command_stream(cx, StreamCommand::DetectTalker);
                }
            }
            Event::Held(true) => self.tell_all(cx, notice(Notification::Held)),
            Event::Held(false) => self.tell_all(cx, notice(Notification::Retrieved)),
            Event::Conference => self.tell_all(cx, notice(Notification::Multiparty)),
            Event::Digit(digit) => self.handle_speech(cx, StreamEvent::Digit(digit)),
            Event::Ended { cause, .. } => self.end(cx, cause),
            Event::Offered(_) | Event::Confirmed | Event::Refer { .. } => {}
        }
    }

    fn follow_radio(&mut self, cx: &mut Context, progress: Progress, in_band: bool) {
        let State::Inviting { is_ringing } = &mut self.state else { return };
        let (rings, notification) = match progress {
            Progress::Proceeding => (in_band, None),
            Progress::Queued => (false, Some(Notification::Queued)),
            Progress::Ringing { waiting } => (true, waiting.then_some(Notification::CallWaiting)),
        };
        if rings && !std::mem::replace(is_ringing, true) {
            self.tell_all(cx, AlertingRequest::new().notification(notification));
        } else if let Some(notification) = notification {
            self.tell_all(cx, NotifyRequest::new(notification));
        }
    }

    pub fn handle_speech(&mut self, cx: &mut Context, event: StreamEvent) {
        match (event, &mut self.floor) {
            (StreamEvent::Digit(digit), _) => {
                self.tell_all(cx, DtmfRequest::new(digit.to_char().into()));
            }
            (StreamEvent::Talking(speaks), Some(floor)) => {
                floor.handle_speech(cx, &self.members, speaks);
            }
            (StreamEvent::Talking(_), None) => {}
        }
    }

    fn end(&mut self, cx: &mut Context, cause: Q850) {
        for Member { name, .. } in self.members.drain(..) {
            cx.release(&name, cause);
            self.departed.push(name);
        }
    }

    fn command(&self, cx: &mut Context, command: Command) {
        cx.agent.command(cx.now, self.key, command);
    }

    /// Any member's name will do for the stream, but one may have left the gateway unknown to us.
    fn command_stream(&self, cx: &mut Context, command: StreamCommand) {
        let count = if matches!(command, StreamCommand::Digit(_)) { 1 } else { usize::MAX };
        let names = self.members.iter().take(count).map(|member| member.name.clone());
        cx.events.extend(names.map(|name| CoreEvent::Stream(name, command)));
    }

    fn tell_all(&self, cx: &mut Context, request: impl Into<Request>) {
        let request = request.into();
        self.members.iter().for_each(|member| cx.tell(&member.name, request.clone()));
    }
}
