//! The far end transfers the call (RFC 5589). The call keeps its channel and its port, and gets a
//! second dialog, which takes the place of the first when it is answered.

use std::time::Instant;

use tetra::Number;

use super::{Call, Line};
use crate::config::Config;
use crate::ports::telephone::{CallEvent, CallRef, Cause, Notice, Setup};
use crate::sip::{CallKey, Command, Event, Q850};

pub enum Transfer {
    /// The gateway has yet to allow it.
    Asked {
        replaces: Option<String>,
    },
    Calling {
        dialog: CallKey,
        to: Number,
    },
}

impl Call {
    pub(super) fn ask_for_transfer(&mut self, replaces: Option<String>) {
        self.transfer = Some(Transfer::Asked { replaces });
    }

    pub(super) fn transfer_dialog(&self) -> Option<CallKey> {
        match self.transfer {
            Some(Transfer::Calling { dialog, .. }) => Some(dialog),
            _ => None,
        }
    }
}

impl Line {
    /// `to` is `None` if the gateway does not allow it.
    pub(super) fn transfer(
        &mut self,
        now: Instant,
        config: &Config,
        name: CallRef,
        to: Option<Number>,
    ) {
        let call = self.calls.get_mut(&name).expect("a request is for a call that exists");
        let asked = call.transfer.take_if(|it| matches!(it, Transfer::Asked { .. }));
        let (Some(Transfer::Asked { replaces }), Some(old)) = (asked, call.dialog) else { return };
        let Some((to, calling)) = to.zip(call.shown.clone()) else {
            return self.agent.command(now, old, Command::Referred(Q850::CALL_REJECTED.status()));
        };
        let setup = Setup { called: to.clone(), calling, diversion: None, asks_for_text: false };
        match self.invite(now, config, name, &setup, replaces) {
            Ok(dialog) => {
                let transfer = Some(Transfer::Calling { dialog, to });
                self.calls.entry(name).and_modify(|call| call.transfer = transfer);
            }
            Err(cause) => self.agent.command(now, old, Command::Referred(cause.status())),
        }
    }

    /// Takes an event of the second dialog. The first may have ended meanwhile.
    pub(super) fn transfer_event(
        &mut self,
        now: Instant,
        config: &Config,
        name: CallRef,
        event: Event,
    ) {
        let call = self.calls.get_mut(&name).expect("each dialog has its call");
        let is_final = matches!(event, Event::Answered(_) | Event::Ended { .. });
        let Some(Transfer::Calling { dialog, to }) = call.transfer.take_if(|_| is_final) else {
            return;
        };
        match (event, call.dialog) {
            (Event::Answered(party), old) => {
                (call.dialog, call.is_with_phone) = (Some(dialog), self.settings.has_phone(&to));
                self.agent.command(now, dialog, Command::Hold(call.is_holding));
                if let Some(old) = old {
                    self.agent.command(now, old, Command::Referred(200));
                    self.end_dialog(now, old, Q850::NORMAL);
                }
                let user = self.user(config, party);
                let shown = user.number.or(Some(to)).filter(|_| !user.restricted);
                self.emit(name, CallEvent::Notice(Notice::Transferred(shown)));
            }
            (Event::Ended { cause, .. }, Some(old)) => {
                self.agent.command(now, old, Command::Referred(cause.status()));
            }
            (Event::Ended { cause, .. }, None) => {
                self.emit(name, CallEvent::Disconnected { cause: Cause(cause.0), in_band: false });
            }
            _ => {}
        }
    }
}
