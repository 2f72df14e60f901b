//! From the events of a SIP dialog to those of a call.

use std::time::Instant;

use tetra::Number;

use super::{Call, Line, numbers};
use crate::config::Config;
use crate::ports::rtp::Remote;
use crate::ports::telephone::{
    CallEvent, CallRef, Cause, Diversion, LineEvent, Notice, Offer, User,
};
use crate::sip::{self, CallKey, Command, Event, Party, Progress, Q850};

impl Line {
    pub(super) fn agent_event(
        &mut self,
        now: Instant,
        config: &Config,
        key: CallKey,
        event: Event,
    ) {
        if let Event::Offered(offer) = event {
            return self.incoming(now, config, key, *offer);
        }
        let Some(&name) = self.refs.get(&key) else { return };
        if matches!(event, Event::Ended { .. }) {
            self.refs.remove(&key);
        }
        match self.calls[&name].dialog == Some(key) {
            true => self.call_event(config, name, event),
            false => self.transfer_event(now, config, name, event),
        }
    }

    fn incoming(&mut self, now: Instant, config: &Config, key: CallKey, offer: sip::Offer) {
        let channel = self.seize_channel();
        if channel.is_none() {
            tracing::warn!(line = self.settings.name, "a call is refused: all `channels` are busy");
            if !self.recorded_refusals.allow(now, 1) {
                let cause = Q850(Cause::NO_CHANNEL_AVAILABLE.0);
                return self.agent.command(now, key, Command::Release(cause));
            }
        }
        self.calls_offered += 1;
        let name = CallRef::FromPhone(self.calls_offered);
        let is_with_phone = offer.caller.number().is_some_and(|it| self.settings.has_phone(&it));
        self.calls
            .insert(name, Call { channel, dialog: Some(key), is_with_phone, ..Call::default() });
        let dialable = |number| self.dialable(config, number);
        let offer = Offer {
            channel,
            called: numbers::dialled(config, offer.called.as_ref()),
            called_identity: None,
            screened_number: offer.caller.number().map(dialable),
            caller: self.user(config, offer.caller),
            calling_identity: None,
            diversion: offer.diversion.map(|it| Diversion { from: it.from.map(dialable) }),
            is_speech: true,
            needs_tones: offer.early_media,
            needs_dial_tone: false,
            is_shared: false,
        };
        self.events.push_back(LineEvent::Offered(name, Box::new(offer)));
        self.add_dialog(name, key);
    }

    fn call_event(&mut self, config: &Config, name: CallRef, event: Event) {
        let call = self.calls.get_mut(&name).expect("each dialog has its call");
        let event = match event {
            Event::Progress { progress, in_band } => return self.progress(name, progress, in_band),
            Event::Diverted(to) => {
                CallEvent::Notice(Notice::Forwarded(to.map(|to| self.dialable(config, to))))
            }
            Event::Answered(party) => {
                self.emit(name, CallEvent::Proceeding { in_band: false });
                CallEvent::Answered(self.user(config, party))
            }
            Event::Confirmed => CallEvent::AnswerConfirmed,
            Event::Speech(remote) => {
                // A softphone names its host's outside address, even to a gateway on loopback.
                let is_local =
                    self.settings.bind.ip().is_loopback() && !remote.address.ip().is_loopback();
                CallEvent::Speech(Box::new(*call.remote.insert(Remote { is_local, ..remote })))
            }
            Event::Held(true) => CallEvent::Notice(Notice::Held),
            Event::Held(false) => CallEvent::Notice(Notice::Retrieved),
            Event::Conference => CallEvent::Notice(Notice::Multiparty),
            Event::Digit(digit) => CallEvent::Keyed(digit),
            Event::Refer { to, replaces } => {
                call.ask_for_transfer(replaces);
                CallEvent::TransferAsked(self.dialable(config, to))
            }
            Event::Ended { cause, moved_to } => return self.ended(name, cause, moved_to),
            Event::Offered(_) => return,
        };
        self.emit(name, event);
    }

    /// The first 180 or 182 is the alerting, and a later one may have news.
    fn progress(&mut self, name: CallRef, progress: Progress, in_band: bool) {
        self.emit(name, CallEvent::Proceeding { in_band });
        let notice = match progress {
            Progress::Proceeding => return,
            Progress::Queued => Some(Notice::Queued),
            Progress::Ringing { waiting } => waiting.then_some(Notice::Waiting),
        };
        let call = self.calls.get_mut(&name).expect("each dialog has its call");
        match (call.alerting.replace(notice.clone()), notice) {
            (None, notice) => self.emit(name, CallEvent::Alerting(notice)),
            (Some(old), Some(new)) if old.as_ref() != Some(&new) => {
                self.emit(name, CallEvent::Notice(new));
            }
            _ => {}
        }
    }

    fn ended(&mut self, name: CallRef, cause: Q850, moved_to: Option<Number>) {
        let call = self.calls.get_mut(&name).expect("each dialog has its call");
        call.dialog = None;
        let (remote, goes_on) = (call.remote.take(), call.transfer_dialog().is_some());
        // The leg may stay for its last words, while the far end gives the channel and its own port
        // to another call.
        if let Some(channel) = call.channel.take_if(|_| !goes_on) {
            self.busy.remove(&channel);
        }
        if let Some(remote) = remote {
            self.emit(name, CallEvent::Speech(Box::new(Remote { receives: false, ..remote })));
        }
        if let Some(to) = moved_to {
            self.emit(name, CallEvent::Moved(to));
        }
        if !goes_on {
            self.emit(name, CallEvent::Disconnected { cause: Cause(cause.0), in_band: false });
        }
    }

    pub(super) fn user(&self, config: &Config, party: Party) -> User {
        let number = party.number().map(|number| self.dialable(config, number));
        match party.restricted {
            true => User { restricted: true, ..User::default() },
            false => User { number, name: party.name, restricted: false },
        }
    }

    fn dialable(&self, config: &Config, number: Number) -> Number {
        match self.settings.has_phone(&number) {
            true => number,
            false => numbers::from_sip(&config.gateway, self.settings.numbers, number),
        }
    }
}
