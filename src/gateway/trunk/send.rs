//! From the gateway's requests to the commands of a SIP dialog.

use std::time::Instant;

use tetra::Number;

use super::{Call, Line, numbers};
use crate::config::Config;
use crate::config::trunk::Numbers;
use crate::ports::telephone::{CallEvent, CallRef, CallRequest, Cause, Notice, Setup};
use crate::sip::{self, CallKey, Command, Invitation, Progress, Q850};

impl Line {
    /// Tells whether a channel is free. The INVITE waits for [`CallRequest::Port`].
    pub fn call(&mut self, name: CallRef, setup: &Setup) -> bool {
        let Some(channel) = self.seize_channel() else { return false };
        let call = Call {
            channel: Some(channel),
            is_with_phone: self.settings.has_phone(&setup.called),
            shown: Some(setup.calling.clone()),
            setup: Some(setup.clone()),
            ..Call::default()
        };
        self.calls.insert(name, call);
        self.emit(name, CallEvent::Channel(channel));
        true
    }

    pub fn request(&mut self, now: Instant, config: &Config, name: CallRef, request: CallRequest) {
        let Some(form) = self.calls.get(&name).map(|it| self.form(it.is_with_phone)) else {
            return;
        };
        let call = self.calls.get_mut(&name).expect("it has just been found");
        let write = |to: Option<Number>| to.map(|to| numbers::to_sip(&config.gateway, form, &to));
        let command = match request {
            CallRequest::Port(port) => {
                call.port = port;
                match call.setup.take() {
                    Some(setup) => return self.start_call(now, config, name, &setup),
                    None => Command::Port(port),
                }
            }
            CallRequest::Alert { waiting, .. } => Command::Progress(Progress::Ringing { waiting }),
            CallRequest::Answer { connected, .. } => Command::Answer(numbers::present(
                &config.gateway,
                form,
                call.shown.insert(connected),
            )),
            CallRequest::Notice(notice) => match notice {
                Notice::Waiting => Command::Progress(Progress::Ringing { waiting: true }),
                Notice::Queued => Command::Progress(Progress::Queued),
                Notice::Held | Notice::Retrieved => {
                    call.is_holding = notice == Notice::Held;
                    Command::Hold(call.is_holding)
                }
                Notice::Multiparty => Command::Conference,
                Notice::Forwarded(to) => Command::Diverted(write(to)),
                Notice::Transferred(to) => Command::Transferred(sip::Presentation {
                    restricted: to.is_none(),
                    number: write(to),
                    name: None,
                }),
                Notice::Suspended | Notice::Resumed => return,
            },
            CallRequest::Transfer(to) => return self.transfer(now, config, name, to),
            // The caller's own telephone or network plays the tone for the status.
            CallRequest::Fail(cause) | CallRequest::Release(cause) => {
                return self.release(now, name, cause);
            }
            // 100 Trying has gone. A 183 would open the way for early media, with nothing to hear.
            CallRequest::Proceed => return,
            // Only the ISDN has these.
            CallRequest::Ignore
            | CallRequest::AskForDigits
            | CallRequest::AddDigit(_)
            | CallRequest::AskForText
            | CallRequest::OfferCompletion => return,
        };
        if let Some(key) = call.dialog {
            self.agent.command(now, key, command);
        }
    }

    fn start_call(&mut self, now: Instant, config: &Config, name: CallRef, setup: &Setup) {
        match self.invite(now, config, name, setup, None) {
            Ok(key) => _ = self.calls.entry(name).and_modify(|call| call.dialog = Some(key)),
            Err(cause) => self.release(now, name, Cause(cause.0)),
        }
    }

    pub(super) fn invite(
        &mut self,
        now: Instant,
        config: &Config,
        name: CallRef,
        setup: &Setup,
        replaces: Option<String>,
    ) -> Result<CallKey, Q850> {
        let (gateway, form) = (&config.gateway, self.form(self.settings.has_phone(&setup.called)));
        let write = |number| numbers::to_sip(gateway, form, number);
        let diversion = setup.diversion.as_ref();
        let invitation = Invitation {
            called: write(&setup.called).to_string(),
            caller: numbers::present(gateway, form, &setup.calling),
            diversion: diversion
                .map(|it| sip::Diversion { from: it.from.as_ref().map(write), to: None }),
            priority: None,
            replaces,
            port: self.calls[&name].port,
        };
        self.agent.invite(now, invitation).inspect(|&key| self.add_dialog(name, key))
    }

    /// The agent finishes the dialog by itself, so the channel is free at once.
    fn release(&mut self, now: Instant, name: CallRef, cause: Cause) {
        let Some(call) = self.calls.remove(&name) else { return };
        for key in call.dialog.into_iter().chain(call.transfer_dialog()) {
            self.end_dialog(now, key, Q850(cause.0));
        }
        call.channel.inspect(|channel| _ = self.busy.remove(channel));
        self.emit(name, CallEvent::Released(cause));
    }

    pub(super) fn end_dialog(&mut self, now: Instant, key: CallKey, cause: Q850) {
        self.refs.remove(&key);
        self.agent.command(now, key, Command::Release(cause));
    }

    fn form(&self, is_for_phone: bool) -> Numbers {
        if is_for_phone { Numbers::AsDialled } else { self.settings.numbers }
    }
}
